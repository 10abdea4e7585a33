// SPDX-License-Identifier: GPL-2.0
/* Trusted certificates, and signatures checked by the kernel's verifier. */
#include <linux/cred.h>
#include <linux/ctype.h>
#include <linux/key.h>
#include <linux/string.h>
#include <linux/verification.h>

#include "firmware.h"

#define PEM_BEGIN	"-----BEGIN CERTIFICATE-----"
#define PEM_END		"-----END CERTIFICATE-----"

#ifdef CONFIG_SYSTEM_DATA_VERIFICATION
/* A keyring of this one key, so that a verdict names the signer */
static struct key *keyring_of(const struct cloud_key *key)
{
	const key_perm_t perm = KEY_POS_ALL & ~KEY_POS_SETATTR;
	struct key *ring;
	key_ref_t ref;

	ring = keyring_alloc(".nvmet-cloud", GLOBAL_ROOT_UID, GLOBAL_ROOT_GID,
			     current_cred(), perm, KEY_ALLOC_NOT_IN_QUOTA, NULL, NULL);
	if (IS_ERR(ring))
		return ring;

	ref = key_create_or_update(make_key_ref(ring, true), "asymmetric", NULL,
				   key->der, key->size, perm, KEY_ALLOC_NOT_IN_QUOTA);
	if (IS_ERR(ref)) {
		key_put(ring);
		return ERR_CAST(ref);
	}
	key_ref_put(ref);
	return ring;
}

/* With no @signature, this only checks that the kernel accepts the key. */
int cloud_key_verify(const struct cloud_key *key, const void *data, size_t size,
		     const void *signature, size_t signature_size)
{
	struct key *ring = keyring_of(key);
	int err = 0;

	if (IS_ERR(ring))
		return PTR_ERR(ring);
	if (signature)
		err = verify_pkcs7_signature(data, size, signature, signature_size, ring,
					     VERIFYING_UNSPECIFIED_SIGNATURE, NULL, NULL);
	key_put(ring);
	return err;
}
#else
int cloud_key_verify(const struct cloud_key *key, const void *data, size_t size,
		     const void *signature, size_t signature_size)
{
	return -EOPNOTSUPP;
}
#endif

/* The kernel's base64_decode() takes no line breaks, and its arguments vary. */
int cloud_key_from_pem(const char *pem, struct cloud_key *key)
{
	static const char digits[] =
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
	const char *p = strstr(pem, PEM_BEGIN), *end, *digit;
	u32 bits = 0, nr_bits = 0;

	if (!p)
		return -EINVAL;
	p += strlen(PEM_BEGIN);
	end = strstr(p, PEM_END);
	if (!end || strstr(end, PEM_BEGIN))
		return -EINVAL;

	key->size = 0;
	for (; p < end; p++) {
		if (isspace(*p) || *p == '=')
			continue;
		digit = strchr(digits, *p);
		if (!digit)
			return -EINVAL;
		bits = bits << 6 | (digit - digits);
		nr_bits += 6;
		if (nr_bits < 8)
			continue;
		if (key->size == sizeof(key->der))
			return -E2BIG;
		nr_bits -= 8;
		key->der[key->size++] = bits >> nr_bits;
	}
	return cloud_key_verify(key, NULL, 0, NULL, 0);
}

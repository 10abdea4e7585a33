// SPDX-License-Identifier: GPL-2.0
/* A drive's firmware/ folder: the slots, and the keys that may sign an image. */
#include <crypto/sha2.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "configfs.h"

/* The length of the revision, without the spaces that pad it */
static int revision_size(const struct cloud_fw_image *image)
{
	int size = sizeof(image->revision);

	while (size && image->revision[size - 1] == ' ')
		size--;
	return size;
}

static int revision_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_fw_image *image = &d->state->firmware.running;

	return cloud_emit(page, 0, "%.*s\n", revision_size(image), image->revision);
}

static int slots_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_firmware *fw = &d->state->firmware;
	int slot, at = 0;

	for (slot = 1; slot <= CLOUD_FW_SLOTS; slot++) {
		const struct cloud_fw_image *image = &fw->slot[slot - 1];

		if (image->revision[0])
			at = cloud_emit(page, at, "%d %.*s %llu%s%s\n", slot, revision_size(image),
					image->revision, image->security_version,
					slot == fw->active ? " active" : "",
					slot == fw->next ? " next" : "");
	}
	return at;
}

static int trust_store(struct cloud_edit *e)
{
	struct cloud_key *key __free(kvfree) = kvzalloc(sizeof(*key), GFP_KERNEL);
	struct cloud_state *s = e->drive->state;
	int i, err;

	err = key ? cloud_key_from_pem(e->text, key) : -ENOMEM;
	if (err == -ENOMEM)
		return err;
	if (err == -EOPNOTSUPP)
		return cloud_reject(e, err, "this kernel cannot verify PKCS#7 signatures");
	if (err)
		return cloud_reject(e, -EINVAL,
				    "expected one PEM certificate, of at most %zu bytes, that the kernel accepts",
				    sizeof(key->der));

	guard(cloud_change)(e->drive);
	for (i = 0; i < CLOUD_FW_KEYS && s->blobs.key[i]; i++) {
		if (memcmp(s->blobs.key[i], key, sizeof(*key)))
			continue;
		if (s->firmware.revoked & BIT(i))
			return cloud_reject(e, -EINVAL, "that is key %d, which was revoked", i + 1);
		return 0;
	}
	if (i == CLOUD_FW_KEYS)
		return cloud_reject(e, -ENOSPC, "the drive has its %d keys", CLOUD_FW_KEYS);
	cloud_begin(e->drive)->blobs.key[i] = no_free_ptr(key);
	return cloud_edit_commit(e);
}

static int revoke_store(struct cloud_edit *e)
{
	u64 number;

	if (cloud_parse_number(e, e->text, 1, CLOUD_FW_KEYS, &number))
		return -EINVAL;
	guard(cloud_change)(e->drive);
	if (!e->drive->state->blobs.key[number - 1])
		return cloud_reject(e, -ENOENT, "there is no key %llu", number);
	cloud_begin(e->drive)->firmware.revoked |= BIT(number - 1);
	return cloud_edit_commit(e);
}

static int keys_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_state *s = d->state;
	u8 digest[SHA256_DIGEST_SIZE];
	int i, at = 0;

	for (i = 0; i < CLOUD_FW_KEYS && s->blobs.key[i]; i++) {
		sha256(s->blobs.key[i]->der, s->blobs.key[i]->size, digest);
		at = cloud_emit(page, at, "%d %*phN %s\n", i + 1, (int)sizeof(digest), digest,
				s->firmware.revoked & BIT(i) ? "revoked" : "trusted");
	}
	return at;
}

static const char *const policies[] = { "container", "opaque" };

CLOUD_FILE(revision, revision_show, NULL);
CLOUD_FILE(slots, slots_show, NULL);
CLOUD_SETTING(policy, opaque_firmware, CLOUD_NAMES(policies));
CLOUD_FILE(trust, NULL, trust_store, .flags = CLOUD_WHILE_ON);
CLOUD_FILE(revoke, NULL, revoke_store, .flags = CLOUD_WHILE_ON);
CLOUD_FILE(keys, keys_show, NULL);

static struct configfs_attribute *files[] = {
	&file_revision.attr, &file_slots.attr, &file_policy.attr, &file_trust.attr,
	&file_revoke.attr, &file_keys.attr, NULL,
};

const struct config_item_type cloud_firmware_type = { .ct_owner = THIS_MODULE, .ct_attrs = files };

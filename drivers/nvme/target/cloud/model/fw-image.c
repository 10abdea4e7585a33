// SPDX-License-Identifier: GPL-2.0
/* Staging a download and reading it: Documentation/firmware-format.md. */
#include <crypto/sha2.h>
#include <linux/bitmap.h>
#include <linux/crc32.h>
#include <linux/hex.h>
#include <linux/nvme.h>
#include <linux/slab.h>

#include "state.h"

#define FW_MAGIC		"NVMETCFW"
#define FW_FORMAT_VERSION	1
#define FW_MAX_SIGNATURE	SZ_16K

struct fw_header {
	char	magic[8];
	__le32	version;
	__le32	payload_size;
	char	revision[8];
	__le64	security_version;
	u8	digest[SHA256_DIGEST_SIZE];
	/* The signature covers everything above. */
	__le32	signature_size;
	u8	rsvd68[56];
	__le32	crc;
};

WIRE_SIZE(fw_header, 128);
WIRE_OFFSET(fw_header, signature_size, 64);

void cloud_fw_stage_drop(struct cloud_fw_stage *stage)
{
	kvfree(stage->data);
	memset(stage, 0, sizeof(*stage));
}

static bool make_room(struct cloud_fw_stage *stage, size_t end)
{
	size_t room = roundup_pow_of_two(end);
	u8 *data;

	if (end <= stage->room)
		return true;
	data = kvzalloc(room, GFP_KERNEL | __GFP_NOWARN);
	if (!data)
		return false;
	if (stage->data)
		memcpy(data, stage->data, stage->end);
	kvfree(stage->data);
	stage->data = data;
	stage->room = room;
	return true;
}

/* Accept a piece of @size bytes, above 0, which the caller copies to @to. */
u16 cloud_fw_stage_piece(struct cloud_fw_stage *stage, u64 offset, u64 size, void **to)
{
	unsigned int first, last;

	if (offset + size > CLOUD_FW_MAX_SIZE || !IS_ALIGNED(offset, CLOUD_FW_PIECE))
		return NVME_SC_INVALID_FIELD;
	first = offset / CLOUD_FW_PIECE;
	last = DIV_ROUND_UP_ULL(offset + size, CLOUD_FW_PIECE);

	if (find_next_bit(stage->pieces, last, first) < last) {
		if (offset)
			return NVME_SC_OVERLAPPING_RANGE;
		cloud_fw_stage_drop(stage);
	}
	if (!make_room(stage, offset + size))
		return NVME_SC_INTERNAL;

	bitmap_set(stage->pieces, first, last - first);
	stage->received += size;
	stage->end = max_t(size_t, stage->end, offset + size);
	*to = stage->data + offset;
	return NVME_SC_SUCCESS;
}

static bool valid_revision(const char revision[8])
{
	int i = 0;

	while (i < 8 && revision[i] >= '!' && revision[i] <= '~')
		i++;
	return i && !memchr_inv(revision + i, ' ', 8 - i);
}

static bool only_padding(const u8 *data, size_t size)
{
	while (size--)
		if (data[size] && data[size] != U8_MAX)
			return false;
	return true;
}

static bool valid_container(const struct fw_header *h, size_t size)
{
	u8 digest[SHA256_DIGEST_SIZE];
	u32 payload, signature;
	u64 end;

	if (size < sizeof(*h) ||
	    le32_to_cpu(h->crc) != ~crc32_le(~0, (const u8 *)h, offsetof(struct fw_header, crc)) ||
	    le32_to_cpu(h->version) != FW_FORMAT_VERSION ||
	    memchr_inv(h->rsvd68, 0, sizeof(h->rsvd68)) || !valid_revision(h->revision))
		return false;

	payload = le32_to_cpu(h->payload_size);
	signature = le32_to_cpu(h->signature_size);
	end = (u64)sizeof(*h) + payload + signature;
	if (signature > FW_MAX_SIGNATURE || end > size ||
	    !only_padding((const u8 *)h + end, size - end))
		return false;

	sha256((const u8 *)(h + 1), payload, digest);
	return !memcmp(digest, h->digest, sizeof(digest));
}

/* The number of a key in good standing that signed the image, or 0 */
static u8 signer(const struct cloud_state *s, const struct fw_header *h)
{
	const u8 *signature = (const u8 *)(h + 1) + le32_to_cpu(h->payload_size);
	u32 size = le32_to_cpu(h->signature_size);
	int i;

	for (i = 0; size && i < CLOUD_FW_KEYS; i++)
		if (s->blobs.key[i] && !(s->firmware.revoked & BIT(i)) &&
		    !cloud_key_verify(s->blobs.key[i], h,
				      offsetof(struct fw_header, signature_size),
				      signature, size))
			return i + 1;
	return 0;
}

/*
 * Check the download and describe it in @image. With @opaque, a file that is not in our
 * format is accepted too. A missing signature is for cloud_fw_commit() to refuse.
 */
u16 cloud_fw_parse(const struct cloud_state *s, const struct cloud_fw_stage *stage,
		   bool opaque, struct cloud_fw_image *image)
{
	const struct fw_header *h = (const void *)stage->data;
	u8 digest[SHA256_DIGEST_SIZE];

	memset(image, 0, sizeof(*image));
	if (!stage->end || stage->received != stage->end)
		return NVME_SC_FIRMWARE_IMAGE;

	if (stage->end >= sizeof(h->magic) && !memcmp(h->magic, FW_MAGIC, sizeof(h->magic))) {
		if (!valid_container(h, stage->end))
			return NVME_SC_FIRMWARE_IMAGE;
		memcpy(image->revision, h->revision, sizeof(image->revision));
		image->security_version = le64_to_cpu(h->security_version);
		image->key = signer(s, h);
		return NVME_SC_SUCCESS;
	}

	if (!opaque)
		return NVME_SC_FIRMWARE_IMAGE;
	sha256(stage->data, stage->end, digest);
	bin2hex(image->revision, digest, sizeof(image->revision) / 2);
	image->security_version = s->firmware.running.security_version;
	return NVME_SC_SUCCESS;
}

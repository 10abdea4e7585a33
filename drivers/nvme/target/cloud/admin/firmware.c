// SPDX-License-Identifier: GPL-2.0
/* Firmware Image Download and Firmware Commit. */
#include "admin.h"

#define COMMIT_SLOT		GENMASK(2, 0)
#define COMMIT_ACTION		GENMASK(5, 3)

/* The kernel's verifier logs what it does not know, at any rate, in good signatures too. */
#define SIGNATURE_PAUSE_MS	200

u16 cloud_firmware_download(struct cloud_cmd *c)
{
	u64 size = ((u64)c->cdw10 + 1) * sizeof(u32), offset = (u64)c->cdw11 * sizeof(u32);
	u16 status;
	void *to;

	if (c->state->firmware.locked)
		return NVME_SC_OP_DENIED;
	if (size != c->size)
		return cloud_bad_size(c);
	status = cloud_download_piece(c->ctrl, offset, size, &to);
	if (status == NVME_SC_INVALID_FIELD)
		return cloud_invalid(c, cdw11);
	if (!status)
		cloud_req_copy_in(c->req, to, size);
	return status;
}

u16 cloud_firmware_commit(struct cloud_cmd *c)
{
	enum cloud_fw_action action = FIELD_GET(COMMIT_ACTION, c->cdw10);
	struct cloud_drive *d = c->drive;
	bool download = d->download.owner == c->ctrl && action != CLOUD_FW_ACTIVATE_AT_RESET;
	u16 verdict = NVME_SC_SUCCESS, status;
	struct cloud_fw_image image;

	if (action > CLOUD_FW_ACTIVATE_NOW)
		return cloud_invalid(c, cdw10);
	if (download) {
		verdict = cloud_fw_parse(c->state, &d->download.stage,
					 READ_ONCE(d->settings.opaque_firmware), &image);
		if (!verdict && c->state->blobs.key[0])
			c->pause_ms = SIGNATURE_PAUSE_MS;
	}

	/* A failure is committed too: the history has it. */
	status = cloud_fw_commit(cloud_begin(d), FIELD_GET(COMMIT_SLOT, c->cdw10), action,
				 download ? &image : NULL, verdict);
	if (cloud_commit(d, status ? CLOUD_FORCED : CLOUD_DURABLE))
		return NVME_SC_INTERNAL;

	/* A wrong slot is no fault of the image; the host may name another. */
	if (download && status != NVME_SC_FIRMWARE_SLOT && d->download.owner == c->ctrl)
		cloud_download_drop(d);
	if (!status && action == CLOUD_FW_ACTIVATE_NOW)
		cloud_events_broadcast(d, CLOUD_AEN_FIRMWARE);
	return status;
}

// SPDX-License-Identifier: GPL-2.0
/* A drive's one firmware download. */
#include "drive.h"

/* What the downloads to all drives together may pin */
#define STAGE_BUDGET	SZ_256M

static atomic_long_t staged_bytes;

void cloud_download_drop(struct cloud_drive *d)
{
	atomic_long_sub(d->download.stage.room, &staged_bytes);
	cloud_fw_stage_drop(&d->download.stage);
	d->download.owner = NULL;
}

/*
 * Make room for a piece of @ctrl's image, and set *@to to its place. A first piece
 * takes the download over from another controller. Returns an NVMe status.
 */
u16 cloud_download_piece(struct cloud_ctrl *ctrl, u64 offset, u64 size, void **to)
{
	struct cloud_drive *d = ctrl->drive;
	long before, reserved = 0;
	u16 status;

	if (offset + size > CLOUD_FW_MAX_SIZE)
		return NVME_SC_INVALID_FIELD;
	if (d->download.owner && d->download.owner != ctrl) {
		if (offset)
			return NVME_SC_CMD_SEQ_ERROR;
		cloud_download_drop(d);
	}

	before = d->download.stage.room;
	if (offset + size > before)
		reserved = roundup_pow_of_two(offset + size) - before;
	if (atomic_long_add_return(reserved, &staged_bytes) > STAGE_BUDGET && reserved)
		status = NVME_SC_INTERNAL;
	else
		status = cloud_fw_stage_piece(&d->download.stage, offset, size, to);
	atomic_long_add((long)d->download.stage.room - before - reserved, &staged_bytes);

	d->download.owner = d->download.stage.end ? ctrl : NULL;
	return status;
}

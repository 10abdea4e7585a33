/* SPDX-License-Identifier: GPL-2.0 */
/* A drive's one firmware download. */
#ifndef _CLOUD_DOWNLOAD_H
#define _CLOUD_DOWNLOAD_H

#include "model/firmware.h"

struct cloud_ctrl;
struct cloud_drive;

/* Under the drive's lock, as are the functions */
struct cloud_download {
	struct cloud_fw_stage	stage;
	struct cloud_ctrl	*owner;		/* NULL while nothing is staged */
};

u16 cloud_download_piece(struct cloud_ctrl *ctrl, u64 offset, u64 size, void **to);
void cloud_download_drop(struct cloud_drive *d);

#endif /* _CLOUD_DOWNLOAD_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* The features whose whole value is a dword. */
#ifndef _CLOUD_FEATURES_H
#define _CLOUD_FEATURES_H

#include <linux/types.h>

/* NVMe's SEL field */
enum cloud_select {
	CLOUD_CURRENT,
	CLOUD_DEFAULT,
	CLOUD_SAVED,
	CLOUD_CAPABILITIES,
};

/* The order is the state file's, so a new slot needs a new version of the FEAT section. */
enum cloud_feature_slot {
	CLOUD_F_ARBITRATION,
	CLOUD_F_POWER,
	CLOUD_F_TEMP_OVER,
	CLOUD_F_TEMP_UNDER,
	CLOUD_F_SENSOR_OVER,
	CLOUD_F_SENSOR_UNDER,
	CLOUD_F_ERROR_RECOVERY,
	CLOUD_F_WRITE_CACHE,
	CLOUD_F_IRQ_COALESCE,
	CLOUD_F_IRQ_VECTORS,	/* a Coalescing Disable bit for each vector */
	CLOUD_F_WRITE_ATOMIC,
	CLOUD_F_EOL_MODE,
	CLOUD_F_IEEE1667,
	CLOUD_F_TELEMETRY,
	CLOUD_F_SLOTS,
};

#define CLOUD_POWER_STATES	9

struct cloud_features {
	u32	value[CLOUD_SAVED + 1][CLOUD_F_SLOTS];
	/* Not saved. It shows cloud_state_merge() also a Set that left the value as it was. */
	u32	nr_sets[CLOUD_F_SLOTS];
};

struct nvme_id_power_state;

void cloud_features_init(struct cloud_features *f, u8 power_state);
void cloud_features_revert(struct cloud_features *f);
void cloud_feature_set(struct cloud_features *f, enum cloud_feature_slot slot,
		       u32 value, bool save);
void cloud_power_state(u32 ps, struct nvme_id_power_state *psd);

#endif /* _CLOUD_FEATURES_H */

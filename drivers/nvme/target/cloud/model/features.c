// SPDX-License-Identifier: GPL-2.0
/* Current, default and saved values of the dword features. */
#include <linux/nvme.h>

#include "state.h"

#define ARBITRATION_NO_BURST_LIMIT	7

void cloud_features_init(struct cloud_features *f, u8 power_state)
{
	const u32 factory[CLOUD_F_SLOTS] = {
		[CLOUD_F_ARBITRATION]	= ARBITRATION_NO_BURST_LIMIT,
		[CLOUD_F_POWER]		= power_state,
		[CLOUD_F_TEMP_OVER]	= CLOUD_KELVIN(CLOUD_TEMP_WARNING),
		[CLOUD_F_SENSOR_OVER]	= U16_MAX,
		[CLOUD_F_WRITE_CACHE]	= 1,
		[CLOUD_F_EOL_MODE]	= OCP_EOL_READ_ONLY,	/* ROWTM-1 */
	};
	int sel;

	for (sel = 0; sel < ARRAY_SIZE(f->value); sel++)
		memcpy(f->value[sel], factory, sizeof(factory));
}

void cloud_features_revert(struct cloud_features *f)
{
	memcpy(f->value[CLOUD_CURRENT], f->value[CLOUD_SAVED], sizeof(f->value[0]));
}

void cloud_feature_set(struct cloud_features *f, enum cloud_feature_slot slot,
		       u32 value, bool save)
{
	f->nr_sets[slot]++;
	f->value[CLOUD_CURRENT][slot] = value;
	if (save)
		f->value[CLOUD_SAVED][slot] = value;
}

/* PWR-2. All states are equally fast, so the other fields stay zero. */
void cloud_power_state(u32 ps, struct nvme_id_power_state *psd)
{
	static const u16 centiwatts[CLOUD_POWER_STATES] = {
		3500, 2500, 2000, 1800, 1600, 1400, 1200, 1000, 825,
	};

	memset(psd, 0, sizeof(*psd));
	if (ps < CLOUD_POWER_STATES)
		psd->max_power = cpu_to_le16(centiwatts[ps]);
}

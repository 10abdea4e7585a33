/* SPDX-License-Identifier: GPL-2.0 */
/* Temperature, thresholds and throttling. */
#ifndef _CLOUD_THERMAL_H
#define _CLOUD_THERMAL_H

#include <linux/types.h>

struct cloud_state;

#define CLOUD_KELVIN(celsius)	((celsius) + 273)
#define CLOUD_TEMP_WARNING	77	/* TTROTTL-5 */
#define CLOUD_TEMP_CRITICAL	85	/* THRMS-1 */

/* Three throttle levels, then the shutdown limit */
#define CLOUD_THROTTLE_LEVELS	3
#define CLOUD_TEMP_LIMITS	(CLOUD_THROTTLE_LEVELS + 1)

struct cloud_thermal {
	int	celsius;
	/* How long the temperature has stayed at or above each limit */
	u64	above_ms[CLOUD_TEMP_LIMITS];
	u8	throttle;
	bool	overheated;
};

void cloud_thermal_set(struct cloud_state *s, int celsius);
void cloud_thermal_advance(struct cloud_state *s, u64 elapsed_ms);
bool cloud_thermal_warning(const struct cloud_state *s);
unsigned int cloud_throttle_ms(const struct cloud_state *s);

#endif /* _CLOUD_THERMAL_H */

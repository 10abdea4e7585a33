// SPDX-License-Identifier: GPL-2.0
/* Temperature thresholds and throttling (section 8 of the OCP specification). */
#include "state.h"

/* TTROTTL-4: longer than one sample of a sensor that is read every second */
#define THERMAL_DEBOUNCE_MS	2000

static const int limit[CLOUD_TEMP_LIMITS] = {
	CLOUD_TEMP_WARNING, 80, 83, CLOUD_TEMP_CRITICAL,
};

/* The caller has advanced the state to the moment of this sample. */
void cloud_thermal_set(struct cloud_state *s, int celsius)
{
	s->thermal.celsius = celsius;
	cloud_thermal_advance(s, 0);
}

void cloud_thermal_advance(struct cloud_state *s, u64 elapsed_ms)
{
	struct cloud_thermal *t = &s->thermal;
	u8 level = 0;
	int i;

	if (t->celsius >= CLOUD_TEMP_CRITICAL)
		cloud_count_part(s, critical_temp_time, elapsed_ms);
	else if (t->celsius >= CLOUD_TEMP_WARNING)
		cloud_count_part(s, warning_temp_time, elapsed_ms);
	if (t->throttle)
		cloud_count_part(s, throttle_time, elapsed_ms);

	for (i = 0; i < CLOUD_TEMP_LIMITS; i++) {
		t->above_ms[i] = t->celsius >= limit[i] ? t->above_ms[i] + elapsed_ms : 0;
		level += t->above_ms[i] >= THERMAL_DEBOUNCE_MS;
	}
	t->overheated = level > CLOUD_THROTTLE_LEVELS;
	level = min_t(u8, level, CLOUD_THROTTLE_LEVELS);

	if (level == t->throttle)
		return;
	if (!t->throttle)
		cloud_count(s, throttle_events, 1);
	t->throttle = level;
	cloud_record(s, CLOUD_EV_THROTTLE, level);
}

bool cloud_thermal_warning(const struct cloud_state *s)
{
	const u32 *f = s->features.value[CLOUD_CURRENT];
	u32 kelvin = CLOUD_KELVIN(s->thermal.celsius);

	return s->thermal.throttle ||	/* TTROTTL-2 */
	       kelvin >= min(f[CLOUD_F_TEMP_OVER], f[CLOUD_F_SENSOR_OVER]) ||
	       kelvin <= max(f[CLOUD_F_TEMP_UNDER], f[CLOUD_F_SENSOR_UNDER]);
}

/* How long each I/O command is held back */
unsigned int cloud_throttle_ms(const struct cloud_state *s)
{
	static const u8 ms[CLOUD_THROTTLE_LEVELS + 1] = { 0, 5, 10, 20 };

	return ms[s->thermal.throttle];
}

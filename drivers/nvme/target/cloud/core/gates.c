// SPDX-License-Identifier: GPL-2.0
/* Deriving the I/O path's gates from the state. */
#include <linux/slab.h>

#include "drive.h"

static u32 gates_of(const struct cloud_drive *d)
{
	const struct cloud_state *s = d->state;
	u32 gates = 0;

	if (cloud_panic_blocks_reads(s))
		gates |= CLOUD_GATE_NO_READS;
	if (cloud_panic_id(s) || cloud_save_retracting(&d->saver))
		gates |= CLOUD_GATE_NO_WRITES;
	if (cloud_read_only(s))
		gates |= CLOUD_GATE_READ_ONLY;
	if (cloud_sanitize_blocks(s))
		gates |= s->sanitize.failure_mode ? CLOUD_GATE_UNSANITIZED : CLOUD_GATE_SANITIZING;
	if (s->table.formatting)
		gates |= CLOUD_GATE_FORMATTING;
	if (d->calibration.owns_media)
		gates |= CLOUD_GATE_TESTING;
	if (cloud_panic_countdown(s))
		gates |= CLOUD_GATE_ARMED;
	if (s->thermal.throttle)
		gates |= CLOUD_GATE_THROTTLED;
	if (cloud_write_through(s) || !s->features.value[CLOUD_CURRENT][CLOUD_F_WRITE_CACHE])
		gates |= CLOUD_GATE_FUA;
	if (s->faults.nr)
		gates |= CLOUD_GATE_FAULTS;
	if (cloud_erase_active(&d->erase))
		gates |= CLOUD_GATE_STALE;
	if (s->sanitize.pristine)
		gates |= CLOUD_GATE_PRISTINE;
	return gates;
}

/* Call this after anything that gates_of() looks at has changed. */
void cloud_publish_gates(struct cloud_drive *d)
{
	u32 gates = gates_of(d), throttle_ms = cloud_throttle_ms(d->state);

	lockdep_assert_held(&d->lock);
	if (gates == d->gates.bits && throttle_ms == d->gates.throttle_ms)
		return;
	WRITE_ONCE(d->gates.throttle_ms, throttle_ms);
	/* Pairs with the I/O path's load: what a gate guards is in place first. */
	smp_store_release(&d->gates.bits, gates);
}

/* Whether the marked ranges of the state are not those that I/O sees */
bool cloud_gates_faults_differ(const struct cloud_drive *d)
{
	const struct cloud_fault_table *table = rcu_access_pointer(d->gates.faults);
	const struct cloud_faults *f = &d->state->faults;

	if (!table)
		return f->nr;
	return memcmp(&table->faults, f, offsetof(struct cloud_faults, range[f->nr]));
}

/* Takes @table, which is NULL when no range is marked. */
void cloud_gates_replace_faults(struct cloud_drive *d, struct cloud_fault_table *table)
{
	table = rcu_replace_pointer(d->gates.faults, table, lockdep_is_held(&d->lock));
	if (table)
		kvfree_rcu(table, rcu);
}

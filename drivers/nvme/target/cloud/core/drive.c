// SPDX-License-Identifier: GPL-2.0
/* Changing a drive's state, and letting I/O and hosts know. */
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "ctrl.h"
#include "namespace.h"

#define TICK		(5 * HZ)
#define HOT_TICK	(HZ / 2)

struct workqueue_struct *cloud_admin_wq, *cloud_io_wq, *cloud_job_wq, *cloud_calibrate_wq;
/* Workers of the others wait for these two, so neither may share a queue with them. */
struct workqueue_struct *cloud_end_wq, *cloud_save_wq;

/* Not WQ_MAX_ACTIVE, which differs between kernels */
#define WORKERS		512
/* More at once would measure each other, and each takes a thread. */
#define CALIBRATIONS	32

int cloud_workqueues_create(void)
{
	cloud_admin_wq = alloc_workqueue("nvmet-cloud-admin", WQ_UNBOUND, WORKERS);
	cloud_io_wq = alloc_workqueue("nvmet-cloud-io", WQ_UNBOUND | WQ_MEM_RECLAIM, WORKERS);
	cloud_job_wq = alloc_workqueue("nvmet-cloud-job", WQ_UNBOUND, 0);
	cloud_calibrate_wq = alloc_workqueue("nvmet-cloud-perf", WQ_UNBOUND, CALIBRATIONS);
	cloud_end_wq = alloc_workqueue("nvmet-cloud-end", WQ_UNBOUND | WQ_MEM_RECLAIM, WORKERS);
	cloud_save_wq = alloc_workqueue("nvmet-cloud-save", WQ_UNBOUND | WQ_MEM_RECLAIM, WORKERS);
	if (cloud_admin_wq && cloud_io_wq && cloud_job_wq && cloud_calibrate_wq && cloud_end_wq &&
	    cloud_save_wq)
		return 0;
	cloud_workqueues_destroy();
	return -ENOMEM;
}

void cloud_workqueues_destroy(void)
{
	struct workqueue_struct *all[] = {
		cloud_admin_wq, cloud_io_wq, cloud_job_wq, cloud_calibrate_wq, cloud_end_wq,
		cloud_save_wq,
	};
	int i;

	for (i = 0; i < ARRAY_SIZE(all); i++)
		if (all[i])
			destroy_workqueue(all[i]);
}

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
	if (d->testing)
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

void cloud_publish_gates(struct cloud_drive *d)
{
	u32 gates = gates_of(d), throttle_ms = cloud_throttle_ms(d->state);

	lockdep_assert_held(&d->lock);
	if (gates == d->gates && throttle_ms == d->throttle_ms)
		return;
	WRITE_ONCE(d->throttle_ms, throttle_ms);
	/* Pairs with the I/O path's load: what a gate guards is in place first. */
	smp_store_release(&d->gates, gates);
}

/* The per-CPU counters only grow, so the I/O path needs no lock against this. */
static void count_traffic(struct cloud_drive *d)
{
	union {
		struct cloud_traffic	traffic;
		u64			word[sizeof(struct cloud_traffic) / sizeof(u64)];
	} sum = {};
	u64 *counted = (u64 *)&d->counted;
	int cpu, i;

	for_each_possible_cpu(cpu)
		for (i = 0; i < ARRAY_SIZE(sum.word); i++)
			sum.word[i] += READ_ONCE(((u64 *)per_cpu_ptr(d->traffic, cpu))[i]);
	for (i = 0; i < ARRAY_SIZE(sum.word); i++) {
		sum.word[i] -= counted[i];
		counted[i] += sum.word[i];
		d->saver.dirty |= !!sum.word[i];
	}
	cloud_health_traffic(d->state, &sum.traffic);
}

static void note_warnings(struct cloud_drive *d)
{
	if (cloud_note_warnings(d->state)) {
		cloud_save_soon(d);
		cloud_events_warnings(d);
	}
	cloud_publish_gates(d);
}

void cloud_lock(struct cloud_drive *d)
{
	mutex_lock(&d->lock);
	/* A write may need this lock, and reclaim may need that write. */
	d->noio = memalloc_noio_save();
	if (!d->on)
		return;
	cloud_state_advance(d->state, ktime_to_ms(ktime_get_boottime()));
	count_traffic(d);
	d->saver.dirty |= cloud_errors_count(&d->errors, d->state);
	note_warnings(d);
}

void cloud_unlock(struct cloud_drive *d)
{
	memalloc_noio_restore(d->noio);
	mutex_unlock(&d->lock);
}

void cloud_lock_change(struct cloud_drive *d)
{
	mutex_lock(&d->change_lock);
	cloud_lock(d);
}

void cloud_unlock_change(struct cloud_drive *d)
{
	cloud_unlock(d);
	mutex_unlock(&d->change_lock);
}

struct cloud_state *cloud_begin(struct cloud_drive *d)
{
	lockdep_assert_held(&d->lock);
	*d->undo = *d->state;
	return d->state;
}

void cloud_abort(struct cloud_drive *d)
{
	cloud_state_release(d->state, d->undo);
	*d->state = *d->undo;
}

static bool faults_differ(const struct cloud_drive *d)
{
	const struct cloud_fault_table *table = rcu_access_pointer(d->faults);
	const struct cloud_faults *f = &d->state->faults;

	if (!table)
		return f->nr;
	return memcmp(&table->faults, f, offsetof(struct cloud_faults, range[f->nr]));
}

static void replace_faults(struct cloud_drive *d, struct cloud_fault_table *table)
{
	table = rcu_replace_pointer(d->faults, table, lockdep_is_held(&d->lock));
	if (table)
		kvfree_rcu(table, rcu);
}

static void publish(struct cloud_drive *d)
{
	const struct cloud_state *s = d->state, *old = d->undo;

	if (d->rearmed || cloud_panic_id(s) != cloud_panic_id(old))
		atomic_set(&d->reads_left, cloud_panic_countdown(s));
	d->rearmed = false;
	bitmap_from_u64(d->formatting, s->table.formatting);
	cloud_errors_continue(&d->errors, s->health.error_log_entries);
	cloud_publish_gates(d);
	cloud_events_changes(d, old);
}

/* Whether a power-on that loaded @staged in place of @base would destroy data */
static bool erases(const struct cloud_state *staged, const struct cloud_state *base)
{
	return staged->table.wiped || base->table.allocated & ~staged->table.allocated;
}

/*
 * Save the change while everybody else sees the state as it was, and goes on counting
 * in it. Success leaves the two merged in ->state, and what they saw in ->undo.
 */
static int save_unseen(struct cloud_drive *d)
{
	struct cloud_state *staged __free(kvfree) = kvmemdup(d->state, sizeof(*staged), GFP_KERNEL);
	struct cloud_state *base __free(kvfree) = kvmemdup(d->undo, sizeof(*base), GFP_KERNEL);
	struct cloud_snapshot *snapshot = staged && base ? cloud_snapshot_take(staged) : NULL;
	bool in_doubt;
	int err;

	if (!snapshot) {
		cloud_abort(d);
		return -ENOMEM;
	}
	*d->state = *base;
	err = cloud_save_staged(d, snapshot, &in_doubt);
	if (!err) {
		cloud_state_merge(staged, base, d->state);
		*d->undo = *d->state;
		*d->state = *staged;
		return 0;
	}

	/* Write over what the save has left: half a copy, or perhaps a whole one. */
	if (d->on && in_doubt && erases(staged, base))
		cloud_save_retract(d);
	else if (d->on)
		cloud_save_soon(d);
	cloud_state_release(staged, base);
	return err;
}

/**
 * cloud_commit() - end the change that cloud_begin() began, and show it to I/O and hosts
 * @d: the drive
 * @how: whether to wait for the state file
 *
 * Context: the drive's lock is held, and is dropped while this waits. Controllers may come
 * and go meanwhile. change_lock keeps out every other change that is not CLOUD_LAZY.
 *
 * Return: 0, or an error with which the change is undone.
 */
int cloud_commit(struct cloud_drive *d, enum cloud_durability how)
{
	struct cloud_fault_table *table __free(kvfree) = NULL;
	struct cloud_state *s = d->state;
	bool new_faults = faults_differ(d);
	int err;

	if (new_faults && s->faults.nr) {
		table = kvmalloc(sizeof(*table), GFP_KERNEL);
		if (!table) {
			cloud_abort(d);
			return -ENOMEM;
		}
		table->faults = s->faults;
	}
	if (cloud_panic_id(s) != cloud_panic_id(d->undo) && how == CLOUD_LAZY)
		how = CLOUD_FORCED;
	lockdep_assert(how == CLOUD_LAZY || lockdep_is_held(&d->change_lock));
	if (cloud_note_warnings(s) && how == CLOUD_LAZY)
		cloud_save_soon(d);
	/* The panic matters more than its capture, should memory be short. */
	if (s->journal.capture_due)
		cloud_telemetry_capture(s, CLOUD_CAPTURE_CTRL, cloud_nuse(d, s->table.allocated));
	s->journal.capture_due = false;

	err = how == CLOUD_DURABLE ? save_unseen(d) : 0;
	if (err)
		return err;

	if (new_faults)
		replace_faults(d, no_free_ptr(table));
	publish(d);
	cloud_state_release(d->undo, s);
	d->saver.dirty |= how == CLOUD_LAZY;
	if (how == CLOUD_FORCED)
		cloud_save(d, CLOUD_SAVE_COURTESY);
	return 0;
}

/* Between cloud_begin() and cloud_commit() */
void cloud_arm(struct cloud_drive *d, const struct cloud_injection *list, u8 nr)
{
	cloud_panic_arm(d->state, list, nr);
	d->rearmed = true;
}

/* For a read that has used up the count */
void cloud_panic_if_due(struct cloud_drive *d)
{
	guard(cloud_change)(d);
	if (atomic_read(&d->reads_left) > 0 || !cloud_panic_countdown(d->state))
		return;
	cloud_panic_fire(cloud_begin(d));
	cloud_commit(d, CLOUD_FORCED);
}

static void schedule_tick(struct cloud_drive *d)
{
	bool hot = d->state->thermal.celsius >= CLOUD_TEMP_WARNING;

	mod_delayed_work(cloud_job_wq, &d->tick, hot ? HOT_TICK : round_jiffies_relative(TICK));
}

static void tick_work(struct work_struct *work)
{
	struct cloud_drive *d = container_of(work, struct cloud_drive, tick.work);

	guard(cloud)(d);
	if (!d->on)
		return;
	cloud_save_if_due(d);
	if (cloud_erase_unsaved(&d->erase))
		cloud_erase_sync_soon(&d->erase);
	if (cloud_bind_due(d))
		cloud_job_wake(d);
	cloud_publish_gates(d);
	if (d->state->thermal.overheated && READ_ONCE(d->settings.thermal_shutdown))
		queue_work(cloud_admin_wq, &d->overheated);
	schedule_tick(d);
}

void cloud_set_temperature(struct cloud_drive *d, int celsius)
{
	guard(cloud)(d);
	d->settings.celsius = celsius;
	if (!d->on)
		return;
	cloud_thermal_set(d->state, celsius);
	note_warnings(d);
	/* A sensor that reports often must not keep putting the tick off. */
	if (celsius >= CLOUD_TEMP_WARNING && time_after(d->tick.timer.expires, jiffies + HOT_TICK))
		schedule_tick(d);
}

/* The state has been powered on and saved. */
void cloud_drive_start(struct cloud_drive *d)
{
	lockdep_assert_held(&d->lock);
	d->on = true;
	d->busy_until = jiffies;
	d->saver.saved_ms = d->state->now_ms;
	cloud_publish_gates(d);
	schedule_tick(d);
	cloud_job_wake(d);
}

/* No host is left. This also undoes a power-on that failed halfway. */
void cloud_drive_stop(struct cloud_drive *d)
{
	scoped_guard(cloud, d) {
		if (d->on)
			d->scrub.pending_when_off = cloud_scrub_pending(d);
		d->on = false;
	}
	cancel_delayed_work_sync(&d->tick);
	cancel_delayed_work_sync(&d->job);

	guard(cloud)(d);
	replace_faults(d, NULL);
	d->state->panic.nr_armed = 0;
	d->state->thermal.throttle = 0;
	cloud_scrub_stop(d);
	d->nssro = false;
	d->closing = false;
}

/* @d is zeroed. After an error too, it takes a cloud_drive_exit(). */
int cloud_drive_init(struct cloud_drive *d, const char *name)
{
	d->settings.auto_calibrate = true;
	d->settings.round_ms = 60 * MSEC_PER_SEC;
	d->settings.max_saveable = TP4077_VENDOR_ATTRS;
	d->settings.celsius = 35;

	mutex_init(&d->admin_lock);
	mutex_init(&d->shape_lock);
	mutex_init(&d->scrub.lock);
	mutex_init(&d->change_lock);
	mutex_init(&d->lock);
	mutex_init(&d->calibrator.lock);
	spin_lock_init(&d->errors.lock);
	cloud_backlog_init(&d->backlog);
	cloud_erase_init(&d->erase);
	cloud_saver_init(&d->saver);
	INIT_LIST_HEAD(&d->ctrls);
	INIT_LIST_HEAD(&d->formats);
	INIT_DELAYED_WORK(&d->tick, tick_work);
	INIT_DELAYED_WORK(&d->job, cloud_job_work);
	INIT_WORK(&d->calibrate, cloud_calibrate_work);

	d->name = kstrdup(name, GFP_KERNEL);
	d->traffic = alloc_percpu(struct cloud_traffic);
	d->state = kvzalloc(sizeof(*d->state), GFP_KERNEL);
	d->undo = kvzalloc(sizeof(*d->undo), GFP_KERNEL);
	if (!d->name || !d->traffic || !d->state || !d->undo)
		return -ENOMEM;
	cloud_state_init(d->state);
	return 0;
}

void cloud_drive_exit(struct cloud_drive *d)
{
	if (d->state)
		cloud_state_release(d->state, NULL);
	kvfree(d->state);
	kvfree(d->undo);
	free_percpu(d->traffic);
	kfree(d->settings.device_path);
	kfree(d->settings.state_path);
	kfree(d->name);
}

/* SPDX-License-Identifier: GPL-2.0 */
/* A drive at run time: its state under a lock, and what the I/O path reads of it. */
#ifndef _CLOUD_DRIVE_H
#define _CLOUD_DRIVE_H

#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "attach/backlog.h"
#include "bind.h"
#include "drive/state.h"
#include "erase.h"
#include "errors.h"
#include "media/calibrator.h"
#include "media/device.h"
#include "media/store.h"
#include "save.h"
#include "scrub.h"

/* Why a command may not go straight to the device */
enum cloud_gate {
	CLOUD_GATE_NO_READS	= BIT(0),	/* a panic, or the degraded state */
	CLOUD_GATE_NO_WRITES	= BIT(1),
	CLOUD_GATE_READ_ONLY	= BIT(2),
	CLOUD_GATE_SANITIZING	= BIT(3),
	CLOUD_GATE_UNSANITIZED	= BIT(4),	/* a sanitize has failed */
	CLOUD_GATE_FORMATTING	= BIT(5),
	CLOUD_GATE_TESTING	= BIT(6),	/* the pts calibration */
	CLOUD_GATE_ARMED	= BIT(7),	/* reads count down to a panic */
	CLOUD_GATE_THROTTLED	= BIT(8),
	CLOUD_GATE_FUA		= BIT(9),
	CLOUD_GATE_FAULTS	= BIT(10),
	CLOUD_GATE_STALE	= BIT(11),
	CLOUD_GATE_PRISTINE	= BIT(12),	/* Global Data Erased is set */
};

enum cloud_calibration {
	CLOUD_CALIBRATION_IDLE,
	CLOUD_CALIBRATION_RUNNING,
	CLOUD_CALIBRATION_DONE,
	CLOUD_CALIBRATION_FAILED,
};

/* Written under ->admin_lock; the numbers may be read without it. */
struct cloud_settings {
	char	*device_path;
	char	*state_path;
	uuid_t	uuid;
	u32	profile;
	u32	block_size;
	u32	blank;
	u32	monitor;
	u32	wait_when_off;
	u32	notify_cfs;
	u32	opaque_firmware;
	u32	thermal_shutdown;
	u32	auto_calibrate;
	u32	round_ms;
	u32	max_saveable;	/* also under ->lock */
	int	celsius;	/* also under ->lock */
};

/* State that was written while the drive was off; under ->admin_lock */
struct cloud_presets {
	DECLARE_BITMAP(given, CLOUD_H_FIELDS);
	u64	health[CLOUD_H_FIELDS];
	bool	rebind;
	bool	bucket_given;
	bool	overridden;
	u8	override;
};

struct cloud_fault_table {
	struct rcu_head		rcu;
	struct cloud_faults	faults;
};

/*
 * Lives as long as its configfs folder. The locks nest in this order:
 *
 *   admin_lock	power, and the operator's changes
 *   shape_lock	whatever waits for a namespace's I/O to drain
 *   scrub.lock	zeroing stale units
 *   change_lock	a change of the state that waits for the state file
 *   lock	the state and the controllers; taken by cloud_lock(). Nobody holds
 *		it while waiting for the device or the state file.
 *   erase.lock	the stale maps
 *
 * Commands reach a drive only while it is on, and a power-off waits for them.
 */
struct cloud_drive {
	/* What every I/O reads, without a lock; written under ->lock */
	u32				gates;
	struct cloud_traffic __percpu	*traffic;
	struct cloud_device		device;
	struct cloud_namespace __rcu	*ns[CLOUD_NAMESPACES];
	struct cloud_fault_table __rcu	*faults;
	u32				throttle_ms;
	DECLARE_BITMAP(formatting, CLOUD_NAMESPACES);

	struct cloud_backlog		backlog;
	struct cloud_store		store;		/* the saver's, but for the maps */
	struct cloud_erase		erase;

	atomic_t			reads_left ____cacheline_aligned_in_smp;
	u32				busy_until;	/* jiffies */
	struct cloud_errors		errors;

	const char			*name;
	struct mutex			admin_lock;	/* the next five */
	struct cloud_settings		settings;
	struct cloud_presets		presets;
	struct cloud_name		*listing;
	struct cloud_subsys		*subsys;
	bool				may_destroy;
	struct work_struct		overheated;

	struct mutex			shape_lock;	/* which namespaces there are */

	struct cloud_scrub		scrub;
	struct cloud_resample		resample;

	struct mutex			change_lock;	/* see cloud_commit() */
	struct mutex			lock;	/* the rest, but for the work items */
	unsigned int			noio;
	/* Both change under ->admin_lock too. */
	bool				on;
	bool				powered;	/* until the media is let go */
	struct cloud_state		*state;		/* the last known one while off */
	struct cloud_state		*undo;
	struct cloud_traffic		counted;
	struct cloud_saver		saver;
	bool				rearmed;
	bool				closing;
	bool				testing;
	struct list_head		ctrls;		/* by cntlid */
	bool				nssro;
	struct list_head		formats;	/* the commands that wait */
	struct cloud_fw_stage		stage;
	struct cloud_ctrl		*stage_owner;
	enum cloud_calibration		calibration;

	struct delayed_work		tick;
	struct delayed_work		job;
	struct work_struct		calibrate;
	struct cloud_calibrator		calibrator;
};

extern struct workqueue_struct *cloud_end_wq;
extern struct workqueue_struct *cloud_save_wq;
extern struct workqueue_struct *cloud_job_wq;
extern struct workqueue_struct *cloud_calibrate_wq;

#define cloud_warn(d, format, ...) \
	pr_warn_ratelimited(KBUILD_MODNAME ": %s: " format "\n", (d)->name, ##__VA_ARGS__)

static inline bool cloud_monitor_only(const struct cloud_drive *d)
{
	return READ_ONCE(d->settings.monitor);
}

static inline u32 cloud_gates(const struct cloud_drive *d)
{
	/* Pairs with cloud_publish_gates(). */
	return smp_load_acquire(&d->gates);
}

int cloud_workqueues_create(void);
void cloud_workqueues_destroy(void);
int cloud_drive_init(struct cloud_drive *d, const char *name);
void cloud_drive_exit(struct cloud_drive *d);

/* Taking the lock brings the state's counters and clock up to the moment. */
void cloud_lock(struct cloud_drive *d);
void cloud_unlock(struct cloud_drive *d);
DEFINE_GUARD(cloud, struct cloud_drive *, cloud_lock(_T), cloud_unlock(_T))

/* Both change_lock and the lock. Only a CLOUD_LAZY change may do without the first. */
void cloud_lock_change(struct cloud_drive *d);
void cloud_unlock_change(struct cloud_drive *d);
DEFINE_GUARD(cloud_change, struct cloud_drive *, cloud_lock_change(_T), cloud_unlock_change(_T))

enum cloud_durability {
	CLOUD_DURABLE,	/* saved, or else undone */
	CLOUD_FORCED,	/* saved if that works, and kept either way */
	CLOUD_LAZY,	/* saved with the counters; only what cloud_state_merge() knows */
};

/* Every change of the state lies between these, under the lock. */
struct cloud_state *cloud_begin(struct cloud_drive *d);
int cloud_commit(struct cloud_drive *d, enum cloud_durability how);
void cloud_abort(struct cloud_drive *d);

void cloud_publish_gates(struct cloud_drive *d);
void cloud_drive_start(struct cloud_drive *d);
void cloud_drive_stop(struct cloud_drive *d);
void cloud_set_temperature(struct cloud_drive *d, int celsius);
void cloud_arm(struct cloud_drive *d, const struct cloud_injection *list, u8 nr);
void cloud_panic_if_due(struct cloud_drive *d);

/* jobs.c */
void cloud_job_work(struct work_struct *work);
void cloud_job_wake(struct cloud_drive *d);
u64 cloud_formats_awaited(struct cloud_drive *d);

/* calibrate.c */
void cloud_calibrate_work(struct work_struct *work);
int cloud_calibrate_start(struct cloud_drive *d, enum cloud_calibration_mode mode,
			  const char **why);
void cloud_calibrate_stop(struct cloud_drive *d);

#endif /* _CLOUD_DRIVE_H */

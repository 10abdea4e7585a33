// SPDX-License-Identifier: GPL-2.0
/*
 * The table of I/O commands, and the gates on their way to the device. While no gate
 * is up, that way takes no lock and writes to no memory that CPUs share.
 */
#include "io.h"

#define ONCS_VERIFY	BIT(7)

#define NO_IO		(CLOUD_GATE_SANITIZING | CLOUD_GATE_UNSANITIZED | \
			 CLOUD_GATE_FORMATTING | CLOUD_GATE_TESTING)
#define NO_READING	(NO_IO | CLOUD_GATE_NO_READS)
#define NO_WRITING	(NO_IO | CLOUD_GATE_NO_WRITES | CLOUD_GATE_READ_ONLY)

enum {
	IO_RANGE	= CLOUD_FIRST_OWN_FLAG,		/* has SLBA and NLB */
	IO_DATA		= CLOUD_FIRST_OWN_FLAG << 1,	/* whose blocks fill the buffer */
	IO_CHANGES	= CLOUD_FIRST_OWN_FLAG << 2,	/* what its blocks read as */
};

struct io_command {
	/* Submits bios, and finishes the command when they end */
	void	(*start)(struct cloud_req *req);
	/* The same, for a range that touches stale units */
	void	(*start_stale)(struct cloud_req *req, bool all_stale);
	/* Does it all in a worker, where there is no .start or that cannot cope */
	u16	(*run)(struct cloud_req *req);
	u32	refused_by;
	u8	flags;
	u16	oncs;
};

static const struct io_command commands[] = {
	[nvme_cmd_flush] = {
		.start = cloud_io_start_flush, .refused_by = NO_IO,
	},
	[nvme_cmd_write] = {
		.start = cloud_io_start_write, .start_stale = cloud_io_start_overwrite,
		.run = cloud_io_write, .refused_by = NO_WRITING,
		.flags = IO_RANGE | IO_DATA | IO_CHANGES,
	},
	[nvme_cmd_read] = {
		.start = cloud_io_start_read, .start_stale = cloud_io_start_stale_read,
		.run = cloud_io_read, .refused_by = NO_READING, .flags = IO_RANGE | IO_DATA,
	},
	[nvme_cmd_write_uncor] = {
		.run = cloud_io_write_uncorrectable, .refused_by = NO_WRITING,
		.flags = IO_RANGE | IO_CHANGES | CLOUD_PRIVILEGED,
		.oncs = NVME_CTRL_ONCS_WRITE_UNCORRECTABLE,
	},
	[nvme_cmd_compare] = {
		.run = cloud_io_compare, .refused_by = NO_READING, .flags = IO_RANGE | IO_DATA,
		.oncs = NVME_CTRL_ONCS_COMPARE,
	},
	[nvme_cmd_write_zeroes] = {
		.start = cloud_io_start_zeroes, .start_stale = cloud_io_start_stale_zeroes,
		.run = cloud_io_write_zeroes, .refused_by = NO_WRITING,
		.flags = IO_RANGE | IO_CHANGES, .oncs = NVME_CTRL_ONCS_WRITE_ZEROES,
	},
	[nvme_cmd_dsm] = {
		.start = cloud_io_start_dsm, .refused_by = NO_WRITING, .flags = IO_CHANGES,
		.oncs = NVME_CTRL_ONCS_DSM,
	},
	[nvme_cmd_verify] = {
		.run = cloud_io_verify, .refused_by = NO_READING, .flags = IO_RANGE,
		.oncs = ONCS_VERIFY,
	},
};

static const struct io_command *command_of(const struct cloud_req *req)
{
	return &commands[cloud_req_sqe(req)->common.opcode];
}

static bool exists(u8 opcode)
{
	return opcode < ARRAY_SIZE(commands) && commands[opcode].refused_by;
}

bool cloud_io_has_range(const struct cloud_req *req)
{
	return command_of(req)->flags & IO_RANGE;
}

void cloud_io_effects(const struct cloud_drive *d, __le32 *effects)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(commands); i++)
		if (exists(i) && cloud_offered(d, commands[i].flags))
			effects[i] = cpu_to_le32(NVME_CMD_EFFECTS_CSUPP |
				(commands[i].flags & IO_CHANGES ? NVME_CMD_EFFECTS_LBCC : 0));
}

u16 cloud_io_oncs(const struct cloud_drive *d)
{
	u16 oncs = 0;
	int i;

	for (i = 0; i < ARRAY_SIZE(commands); i++)
		if (cloud_offered(d, commands[i].flags))
			oncs |= commands[i].oncs;
	return oncs;
}

static u16 refusal(const struct cloud_drive *d, u32 gates, u32 nsid)
{
	if (gates & CLOUD_GATE_SANITIZING)
		return NVME_SC_SANITIZE_IN_PROGRESS;
	if (gates & CLOUD_GATE_UNSANITIZED)
		return NVME_SC_SANITIZE_FAILED;
	if (gates & CLOUD_GATE_TESTING)
		return NVME_SC_NS_NOT_READY;
	if (gates & CLOUD_GATE_FORMATTING && cloud_ns_bit(nsid) &&
	    test_bit(nsid - 1, d->formatting))
		return NVME_SC_FORMAT_IN_PROGRESS;
	if (gates & (CLOUD_GATE_NO_READS | CLOUD_GATE_NO_WRITES))
		return NVME_SC_INTERNAL | NVME_STATUS_DNR;
	return gates & CLOUD_GATE_READ_ONLY ? NVME_SC_READ_ONLY : NVME_SC_SUCCESS;
}

static noinline void refuse(struct cloud_req *req, u16 status, u16 field)
{
	cloud_io_finish_late(req, cloud_io_refusal(req, status, field));
}

static void wait_in(struct cloud_req *req, enum cloud_lane lane, const struct cloud_wait_ops *ops)
{
	req->changes = command_of(req)->flags & IO_CHANGES;
	cloud_backlog_add(&cloud_io_drive(req)->backlog, req, lane, ops);
}

static void run(struct cloud_req *req)
{
	u16 status = command_of(req)->run(req);

	if (!status && command_of(req)->flags & IO_CHANGES && cloud_io_fua(req))
		cloud_io_finish_durable(req);
	else
		cloud_io_finish_late(req, status);
}

static const struct cloud_wait_ops run_ops = { .run = run, .end = cloud_io_end_waiting };

/* Leave the whole command to its .run, in a worker. Any context. */
void cloud_io_defer(struct cloud_req *req)
{
	wait_in(req, CLOUD_LANE_IO, &run_ops);
}

/* Whether a command with a range touches what the state remembers */
static bool involves_state(struct cloud_req *req, u32 gates)
{
	struct cloud_fault_hit hit;

	return (gates & CLOUD_GATE_PRISTINE && command_of(req)->flags & IO_CHANGES) ||
	       (gates & CLOUD_GATE_FAULTS && cloud_io_find_fault(req, &hit));
}

/* No gate refuses the command. Choose its way to the device. */
static void proceed(struct cloud_req *req, u32 gates)
{
	enum cloud_staleness stale = CLOUD_NONE_STALE;
	const struct io_command *cmd = command_of(req);

	if (cmd != &commands[nvme_cmd_flush])
		req->delay_ms = READ_ONCE(req->ns->drive->throttle_ms);
	if (!cmd->start || (cmd->run && involves_state(req, gates))) {
		cloud_io_defer(req);
		return;
	}
	if (cmd->start_stale && gates & CLOUD_GATE_STALE)
		stale = cloud_staleness(req->ns, cloud_io_offset(req), cloud_io_size(req));
	if (stale == CLOUD_NONE_STALE)
		cmd->start(req);
	else
		cmd->start_stale(req, stale == CLOUD_ALL_STALE);
}

static void pass_gates(struct cloud_req *req);
static __always_inline void dispatch(struct cloud_req *req, struct cloud_drive *d);

/* The last read that is let through ends only after the panic has begun. */
static void last_read(struct cloud_req *req)
{
	cloud_panic_if_due(req->ns->drive);
	proceed(req, cloud_gates(req->ns->drive));
}

static void read_too_many(struct cloud_req *req)
{
	cloud_panic_if_due(req->ns->drive);
	pass_gates(req);
}

/* Behind a fence a command has no namespace, so that it holds up no Format. */
static void start_over(struct cloud_req *req)
{
	scoped_guard(rcu)
		cloud_io_resolve(req, cloud_ctrl_of(req->origin));
	dispatch(req, cloud_io_drive(req));
}

static const struct cloud_wait_ops last_read_ops = {
	.run = last_read, .end = cloud_io_end_waiting,
}, read_too_many_ops = {
	.run = read_too_many, .end = cloud_io_end_waiting,
}, fence_ops = {
	.run = start_over, .end = cloud_io_end_waiting,
};

static noinline void pass_gates(struct cloud_req *req)
{
	const struct io_command *cmd = command_of(req);
	struct cloud_drive *d = req->ns->drive;
	u32 gates = cloud_gates(d);
	u16 status;
	int left;

	status = cloud_denied(d, cmd->flags) ? NVME_SC_OP_DENIED :
		 refusal(d, gates & cmd->refused_by, req->ns->nsid);
	if (status) {
		refuse(req, status, CLOUD_NO_FIELD);
		return;
	}
	if (cmd->flags & IO_CHANGES && cloud_any_fence(&d->backlog) &&
	    cloud_fence_applies(&d->backlog, req)) {
		cloud_io_put_namespace(req);
		wait_in(req, CLOUD_LANE_FENCE, &fence_ops);
		return;
	}
	if (gates & CLOUD_GATE_ARMED && cmd == &commands[nvme_cmd_read]) {
		left = atomic_dec_return(&d->reads_left);
		if (left <= 0) {
			wait_in(req, CLOUD_LANE_IO, left ? &read_too_many_ops : &last_read_ops);
			return;
		}
	}
	proceed(req, gates);
}

static noinline void without_namespace(struct cloud_req *req, struct cloud_drive *d)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	u16 status = req->status, field = CLOUD_FIELD(common.nsid);

	if (!exists(sqe->opcode)) {
		status = NVME_SC_INVALID_OPCODE;
		field = CLOUD_FIELD(common.opcode);
	} else if (sqe->opcode == nvme_cmd_flush && le32_to_cpu(sqe->nsid) == NVME_NSID_ALL) {
		status = cloud_req_size(req) ? NVME_SC_SGL_INVALID_DATA :
			 refusal(d, cloud_gates(d) & NO_IO, NVME_NSID_ALL);
		field = CLOUD_NO_FIELD;
	}
	if (status)
		cloud_io_finish_late(req, cloud_error(&d->errors, req, status, field, 0));
	else
		cloud_io_start_flush(req);
}

static __always_inline void dispatch(struct cloud_req *req, struct cloud_drive *d)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	const struct io_command *cmd;
	u32 size;

	if (unlikely(!req->ns || !exists(sqe->opcode))) {
		without_namespace(req, d);
		return;
	}

	cmd = command_of(req);
	size = cmd->flags & IO_DATA ? cloud_io_size(req) : 0;
	if (unlikely(size > CLOUD_MAX_TRANSFER))
		refuse(req, NVME_SC_INVALID_FIELD, CLOUD_FIELD(rw.length));
	else if (unlikely(size != cloud_req_size(req)) && sqe->opcode != nvme_cmd_dsm)
		refuse(req, NVME_SC_SGL_INVALID_DATA, CLOUD_FIELD(rw.dptr));
	else if (cmd->flags & IO_RANGE &&
		 unlikely(!cloud_in_namespace(req->ns, cloud_io_slba(req), cloud_io_blocks(req))))
		refuse(req, NVME_SC_LBA_RANGE, CLOUD_FIELD(rw.slba));
	else if (unlikely(cloud_gates(d) || cloud_any_fence(&d->backlog) || !cmd->start))
		pass_gates(req);
	else
		cmd->start(req);
}

/*
 * Takes the request, with its reference to its origin and with what cloud_io_resolve()
 * gave it. Runs in the transport's worker, and waits only where submit_bio() does.
 */
void cloud_io_execute(struct cloud_req *req, struct cloud_drive *d)
{
	req->started = jiffies;
	req->delay_ms = 0;
	dispatch(req, d);
}

// SPDX-License-Identifier: GPL-2.0
/*
 * The table of I/O commands, and their way to the device. While no gate is up,
 * that takes no lock and writes to no memory that CPUs share.
 */
#include <linux/slab.h>

#include "io.h"

#define ONCS_VERIFY	BIT(7)
/* For each drive, so that a slow one takes neither all workers nor their buffers */
#define IO_WORKERS	32

#define NO_IO		(CLOUD_GATE_SANITIZING | CLOUD_GATE_UNSANITIZED | \
			 CLOUD_GATE_FORMATTING | CLOUD_GATE_TESTING)
#define NO_READING	(NO_IO | CLOUD_GATE_NO_READS)
#define NO_WRITING	(NO_IO | CLOUD_GATE_NO_WRITES | CLOUD_GATE_READ_ONLY)

enum {
	RANGE	= CLOUD_FIRST_OWN_FLAG,		/* has SLBA and NLB */
	DATA	= CLOUD_FIRST_OWN_FLAG << 1,	/* whose blocks fill the buffer */
};

struct io_command {
	/* Submits bios, and finishes the command when they end */
	void	(*start)(struct cloud_req *req);
	/* Does it all in a worker, where there is no .start or that cannot cope */
	u16	(*run)(struct cloud_req *req);
	u32	refused_by;
	u8	flags;
	u8	effects;
	u16	oncs;
};

static const struct io_command *command_of(const struct cloud_req *req);

/* Time with a command outstanding, in whole ticks that the command saw pass */
static void count_busy(struct cloud_drive *d, u32 started)
{
	u32 now = jiffies, until = READ_ONCE(d->busy_until);

	/* Another command may have counted some of them; a later tick too. */
	while ((u32)(until - now) > HZ) {
		if (try_cmpxchg(&d->busy_until, &until, now)) {
			this_cpu_add(d->traffic->busy_ms,
				     jiffies_to_msecs(min(now - started, now - until)));
			return;
		}
	}
}

static __always_inline void release(struct cloud_req *req)
{
	if (unlikely(req->started != (u32)jiffies))
		count_busy(req->ns->drive, req->started);
	cloud_namespace_put(req->ns);
}

static void finish_work(struct work_struct *work)
{
	struct cloud_req *req = cloud_req_of_work(work);

	release(req);
	cloud_req_complete_late(req, req->status);
}

/* What is held back is the completion, so the host's buffer is done with. */
static void finish_late(struct cloud_req *req, u16 status)
{
	req->status = status;
	cloud_req_defer(req, cloud_io_wq, finish_work, msecs_to_jiffies(req->delay_ms) + 1);
}

static __always_inline void finish(struct cloud_req *req, u16 status)
{
	if (unlikely(req->delay_ms)) {
		finish_late(req, status);
		return;
	}
	release(req);
	cloud_req_complete(req, status);
}

u16 cloud_io_error(struct cloud_req *req, u16 status, u64 lba)
{
	return cloud_error(&req->ns->drive->errors, req, status, CLOUD_NO_FIELD, lba);
}

static u16 device_status(int err, bool write)
{
	switch (err) {
	case -ENOSPC:
		return NVME_SC_CAP_EXCEEDED;
	case -EAGAIN:
	case -EBUSY:
	case -ENODEV:
	case -ENOLINK:
	case -ENOMEM:
	case -ETIMEDOUT:
		return NVME_SC_INTERNAL;
	default:
		return write ? NVME_SC_WRITE_FAULT : NVME_SC_READ_ERROR;
	}
}

u16 cloud_io_device_error(struct cloud_req *req, int err, bool write)
{
	return cloud_io_error(req, device_status(err, write),
			      command_of(req)->flags & RANGE ? cloud_io_slba(req) : 0);
}

static noinline void refuse(struct cloud_req *req, u16 status, u16 field)
{
	u64 lba = command_of(req)->flags & RANGE ? cloud_io_slba(req) : 0;

	finish(req, cloud_error(&req->ns->drive->errors, req, status, field, lba));
}

static __always_inline int put_bio(struct cloud_req *req, struct bio *bio)
{
	blk_status_t status = bio->bi_status;

	if (bio == &req->bio)
		bio_uninit(bio);
	else
		bio_put(bio);
	return unlikely(status) ? blk_status_to_errno(status) : 0;
}

static void read_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	if (likely(!err))
		cloud_io_count_read(req->ns->drive, cloud_req_size(req));
	finish(req, err ? cloud_io_device_error(req, err, false) : NVME_SC_SUCCESS);
}

static void write_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	if (likely(!err))
		cloud_io_count_write(req->ns->drive, cloud_io_offset(req), cloud_req_size(req));
	finish(req, err ? cloud_io_device_error(req, err, true) : NVME_SC_SUCCESS);
}

/* NULL gives the worker's place up. */
static struct cloud_req *next_in_backlog(struct cloud_drive *d)
{
	struct cloud_req *req;

	spin_lock(&d->backlog_lock);
	req = list_first_entry_or_null(&d->backlog, struct cloud_req, held.entry);
	if (req)
		list_del(&req->held.entry);
	else
		d->io_workers--;
	spin_unlock(&d->backlog_lock);
	return req;
}

static void run_work(struct work_struct *work)
{
	struct cloud_req *req = cloud_req_of_work(work), *next;

	req->status = cloud_req_abandoned(req) ? NVME_SC_ABORT_QUEUE : command_of(req)->run(req);
	next = next_in_backlog(req->ns->drive);
	if (next)
		cloud_req_defer(next, cloud_io_wq, run_work, 0);
	if (req->delay_ms)
		finish_late(req, req->status);
	else
		finish_work(work);
}

static void run_later(struct cloud_req *req)
{
	struct cloud_drive *d = req->ns->drive;

	spin_lock(&d->backlog_lock);
	if (d->io_workers < IO_WORKERS) {
		d->io_workers++;
		cloud_req_defer(req, cloud_io_wq, run_work, 0);
	} else {
		list_add_tail(&req->held.entry, &d->backlog);
	}
	spin_unlock(&d->backlog_lock);
}

/*
 * One bio over the host's buffer. NULL if that cannot be: the range crosses
 * extents, or the host has laid its buffer out in a way that the device refuses.
 */
static __always_inline struct bio *make_bio(struct cloud_req *req, blk_opf_t opf, u64 *start)
{
	unsigned int i, nr = cloud_req_nr_sg(req), offsets = 0, lengths = 0;
	u64 offset = cloud_io_offset(req), size = cloud_req_size(req);
	struct cloud_namespace *ns = req->ns;
	struct cloud_device *dev = &ns->drive->device;
	struct bio *bio = &req->bio;
	struct scatterlist *sg;

	if (likely(offset + size <= ns->contiguous)) {
		*start = ns->start + offset;
	} else {
		*start = cloud_layout_map(ns->layout, offset, &size);
		if (size != cloud_req_size(req))
			return NULL;
	}

	if (likely(nr <= CLOUD_INLINE_BVECS))
		bio_init(bio, dev->bdev, cloud_req_bvecs(req), CLOUD_INLINE_BVECS, opf);
	else if (nr <= BIO_MAX_VECS)
		bio = bio_alloc(dev->bdev, nr, opf, GFP_NOIO);
	else
		return NULL;

	for (i = 0, sg = cloud_req_sg(req);; sg = sg_next(sg)) {
		offsets |= sg->offset;
		lengths |= sg->length;
		__bio_add_page(bio, sg_page(sg), sg->length, sg->offset);
		if (++i == nr)
			break;
	}
	if (unlikely(offsets & dev->offset_mask || lengths & dev->length_mask ||
		     bio->bi_iter.bi_size != size)) {
		put_bio(req, bio);
		return NULL;
	}
	bio->bi_iter.bi_sector = *start >> SECTOR_SHIFT;
	bio->bi_private = req;
	return bio;
}

static void start_read(struct cloud_req *req)
{
	struct bio *bio;
	u64 start;

	bio = make_bio(req, REQ_OP_READ, &start);
	if (unlikely(!bio)) {
		run_later(req);
		return;
	}
	bio->bi_end_io = read_done;
	submit_bio(bio);
}

static void start_write(struct cloud_req *req)
{
	const struct cloud_map *used = &req->ns->drive->store.map[CLOUD_USED];
	u64 start, size = cloud_req_size(req);
	struct bio *bio;

	bio = make_bio(req, REQ_OP_WRITE | REQ_SYNC | REQ_IDLE | cloud_io_fua(req), &start);
	if (unlikely(!bio)) {
		run_later(req);
		return;
	}
	if (!cloud_map_leaf_full(used, cloud_unit_down(start)) ||
	    !cloud_map_leaf_full(used, cloud_unit_down(start + size - 1)))
		cloud_namespace_use(req->ns, start, size);
	bio->bi_end_io = write_done;
	submit_bio(bio);
}

static void flush_done(struct bio *bio)
{
	struct cloud_req *req = container_of(bio, struct cloud_req, bio);
	struct cloud_drive *d = bio->bi_private;
	int err = put_bio(req, bio);

	if (unlikely(req->started != (u32)jiffies))
		count_busy(d, req->started);
	cloud_req_complete(req, err ? cloud_error(&d->errors, req, device_status(err, true),
						  CLOUD_NO_FIELD, 0) : NVME_SC_SUCCESS);
}

/* The cache is the device's, so a Flush needs no namespace, and may name all. */
static void flush_device(struct cloud_req *req, struct cloud_drive *d)
{
	bio_init(&req->bio, d->device.bdev, NULL, 0, REQ_OP_WRITE | REQ_PREFLUSH);
	req->bio.bi_private = d;
	req->bio.bi_end_io = flush_done;
	submit_bio(&req->bio);
}

static void start_flush(struct cloud_req *req)
{
	struct cloud_drive *d = req->ns->drive;

	cloud_namespace_put(req->ns);
	flush_device(req, d);
}

static void discard_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	/* Deallocate is a hint, which a device may turn out not to take. */
	finish(req, err && err != -EOPNOTSUPP ? cloud_io_device_error(req, err, true) :
						NVME_SC_SUCCESS);
}

static bool in_namespace(const struct cloud_namespace *ns, u64 slba, u64 blocks)
{
	return slba <= ns->blocks && blocks <= ns->blocks - slba;
}

static void deallocate(struct cloud_req *req, const struct nvme_dsm_range *range, u32 nr)
{
	struct cloud_namespace *ns = req->ns;
	struct block_device *bdev = ns->drive->device.bdev;
	struct bio *bio = NULL;
	u32 i;

	for (i = 0; i < nr; i++) {
		u64 slba = le64_to_cpu(range[i].slba);

		if (!in_namespace(ns, slba, le32_to_cpu(range[i].nlb))) {
			finish(req, cloud_io_error(req, NVME_SC_LBA_RANGE, slba));
			return;
		}
	}
	for (i = 0; i < nr; i++) {
		u64 offset = le64_to_cpu(range[i].slba) << ns->lba_shift;
		u64 size = (u64)le32_to_cpu(range[i].nlb) << ns->lba_shift;

		cloud_for_each_piece(p, ns->layout, offset, size) {
			cloud_namespace_unuse(ns, &p);
			if (bdev_max_discard_sectors(bdev))
				__blkdev_issue_discard(bdev, p.start >> SECTOR_SHIFT,
						       p.size >> SECTOR_SHIFT, GFP_NOIO, &bio);
		}
		if (size > SZ_1G)
			cond_resched();
	}
	if (!bio) {
		finish(req, NVME_SC_SUCCESS);
		return;
	}
	bio->bi_private = req;
	bio->bi_end_io = discard_done;
	submit_bio(bio);
}

/* The ranges are copied once: a host on this machine could change its buffer. */
static void start_dsm(struct cloud_req *req)
{
	const struct nvme_dsm_cmd *dsm = &cloud_req_sqe(req)->dsm;
	u32 nr = (le32_to_cpu(dsm->nr) & U8_MAX) + 1;
	struct nvme_dsm_range one, *range = &one;

	if (cloud_req_size(req) < nr * sizeof(one)) {
		refuse(req, NVME_SC_SGL_INVALID_DATA, CLOUD_FIELD(common.dptr));
		return;
	}
	if (!(le32_to_cpu(dsm->attributes) & NVME_DSMGMT_AD)) {
		finish(req, NVME_SC_SUCCESS);
		return;
	}
	if (nr > 1)
		range = kmalloc_array(nr, sizeof(one), GFP_NOIO);
	if (!range) {
		refuse(req, NVME_SC_INTERNAL, CLOUD_NO_FIELD);
		return;
	}
	cloud_req_copy_in(req, range, nr * sizeof(one));
	deallocate(req, range, nr);
	if (nr > 1)
		kfree(range);
}

static const struct io_command commands[] = {
	[nvme_cmd_flush]	= { start_flush, NULL, NO_IO },
	[nvme_cmd_write]	= { start_write, cloud_io_write, NO_WRITING, RANGE | DATA,
				    NVME_CMD_EFFECTS_LBCC },
	[nvme_cmd_read]		= { start_read, cloud_io_read, NO_READING, RANGE | DATA },
	[nvme_cmd_write_uncor]	= { NULL, cloud_io_write_uncorrectable, NO_WRITING,
				    RANGE | CLOUD_PRIVILEGED, NVME_CMD_EFFECTS_LBCC,
				    NVME_CTRL_ONCS_WRITE_UNCORRECTABLE },
	[nvme_cmd_compare]	= { NULL, cloud_io_compare, NO_READING, RANGE | DATA,
				    0, NVME_CTRL_ONCS_COMPARE },
	[nvme_cmd_write_zeroes]	= { NULL, cloud_io_write_zeroes, NO_WRITING, RANGE,
				    NVME_CMD_EFFECTS_LBCC, NVME_CTRL_ONCS_WRITE_ZEROES },
	[nvme_cmd_dsm]		= { start_dsm, NULL, NO_WRITING, 0,
				    NVME_CMD_EFFECTS_LBCC, NVME_CTRL_ONCS_DSM },
	[nvme_cmd_verify]	= { NULL, cloud_io_verify, NO_READING, RANGE, 0, ONCS_VERIFY },
};

static const struct io_command *command_of(const struct cloud_req *req)
{
	return &commands[cloud_req_sqe(req)->common.opcode];
}

static bool exists(u8 opcode)
{
	return opcode < ARRAY_SIZE(commands) && commands[opcode].refused_by;
}

void cloud_io_effects(const struct cloud_drive *d, __le32 *effects)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(commands); i++)
		if (exists(i) && cloud_offered(d, commands[i].flags))
			effects[i] = cpu_to_le32(NVME_CMD_EFFECTS_CSUPP | commands[i].effects);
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

/* Whether a Read or a Write has more to it than a bio */
static bool needs_care(struct cloud_req *req, u32 gates)
{
	struct cloud_fault_hit hit;

	return (gates & CLOUD_GATE_PRISTINE && nvme_is_write(cloud_req_sqe(req))) ||
	       (gates & CLOUD_GATE_FAULTS && cloud_io_find_fault(req, &hit)) ||
	       (gates & CLOUD_GATE_STALE &&
		cloud_needs_scrub(req->ns, cloud_io_offset(req), cloud_io_size(req)));
}

static void proceed(struct cloud_req *req, u32 gates)
{
	const struct io_command *cmd = command_of(req);

	req->delay_ms = READ_ONCE(req->ns->drive->throttle_ms);
	if (!cmd->start || (cmd->run && needs_care(req, gates)))
		run_later(req);
	else
		cmd->start(req);
}

static u32 gates_of(const struct cloud_drive *d)
{
	/* Pairs with cloud_publish_gates(). */
	return smp_load_acquire(&d->gates);
}

static void pass_gates(struct cloud_req *req);

/* The last read that is let through ends only after the panic has begun. */
static void last_read_work(struct work_struct *work)
{
	struct cloud_req *req = cloud_req_of_work(work);

	cloud_panic_if_due(req->ns->drive);
	proceed(req, gates_of(req->ns->drive));
}

static void late_read_work(struct work_struct *work)
{
	struct cloud_req *req = cloud_req_of_work(work);

	cloud_panic_if_due(req->ns->drive);
	pass_gates(req);
}

static noinline void pass_gates(struct cloud_req *req)
{
	const struct io_command *cmd = command_of(req);
	struct cloud_drive *d = req->ns->drive;
	u32 gates = gates_of(d);
	u16 status;
	int left;

	status = cloud_denied(d, cmd->flags) ? NVME_SC_OP_DENIED :
		 refusal(d, gates & cmd->refused_by, req->ns->nsid);
	if (status) {
		refuse(req, status, CLOUD_NO_FIELD);
		return;
	}
	if (gates & CLOUD_GATE_ARMED && cmd == &commands[nvme_cmd_read]) {
		left = atomic_dec_return(&d->reads_left);
		if (left <= 0) {
			cloud_req_defer(req, cloud_io_wq,
					left ? late_read_work : last_read_work, 0);
			return;
		}
	}
	proceed(req, gates);
}

static noinline void without_namespace(struct cloud_req *req, struct cloud_drive *d)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	u16 status = req->status, field = CLOUD_FIELD(common.nsid);

	if (req->ns)
		cloud_namespace_put(req->ns);
	if (!exists(sqe->opcode)) {
		status = NVME_SC_INVALID_OPCODE;
		field = CLOUD_FIELD(common.opcode);
	} else if (sqe->opcode == nvme_cmd_flush && le32_to_cpu(sqe->nsid) == NVME_NSID_ALL) {
		status = cloud_req_size(req) ? NVME_SC_SGL_INVALID_DATA :
			 refusal(d, gates_of(d) & NO_IO, NVME_NSID_ALL);
		field = CLOUD_NO_FIELD;
	}
	if (status)
		cloud_req_complete(req, cloud_error(&d->errors, req, status, field, 0));
	else
		flush_device(req, d);
}

void cloud_io_execute(struct cloud_req *req, struct cloud_drive *d)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	const struct io_command *cmd;
	u32 size;

	req->started = jiffies;
	req->delay_ms = 0;
	if (unlikely(!req->ns || !exists(sqe->opcode))) {
		without_namespace(req, d);
		return;
	}

	cmd = command_of(req);
	size = cmd->flags & DATA ? cloud_io_size(req) : 0;
	if (unlikely(size > CLOUD_MAX_TRANSFER))
		refuse(req, NVME_SC_INVALID_FIELD, CLOUD_FIELD(rw.length));
	else if (unlikely(size != cloud_req_size(req)) && sqe->opcode != nvme_cmd_dsm)
		refuse(req, NVME_SC_SGL_INVALID_DATA, CLOUD_FIELD(rw.dptr));
	else if (cmd->flags & RANGE &&
		 unlikely(!in_namespace(req->ns, cloud_io_slba(req), cloud_io_blocks(req))))
		refuse(req, NVME_SC_LBA_RANGE, CLOUD_FIELD(rw.slba));
	else if (unlikely(gates_of(d) || !cmd->start))
		pass_gates(req);
	else
		cmd->start(req);
}

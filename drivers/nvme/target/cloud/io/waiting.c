// SPDX-License-Identifier: GPL-2.0
/*
 * I/O that may wait: for the device, through a buffer of our own, and for the state file
 * where a write changes what the drive must remember. The commands run in a worker of the
 * backlog, with a reference to the namespace and no lock. A command's function returns
 * the status, and run() in gates.c completes it. The host may give a command up during any
 * wait, so each asks cancelled() before its first change to what the host can read.
 */
#include <linux/slab.h>

#include "io.h"

static u16 internal_error(struct cloud_req *req)
{
	return cloud_io_error(req, NVME_SC_INTERNAL, cloud_io_slba(req));
}

static void *buffer_for(const struct cloud_req *req)
{
	return cloud_buffer_alloc(min_t(u32, cloud_io_size(req), CLOUD_MAX_TRANSFER));
}

/* Whether the command's range meets a marked one; @hit then says how. This takes no lock. */
bool cloud_io_find_fault(struct cloud_req *req, struct cloud_fault_hit *hit)
{
	const struct cloud_fault_table *table;

	guard(rcu)();
	table = rcu_dereference(req->ns->drive->gates.faults);
	return table && cloud_faults_find(&table->faults, req->ns->nsid, cloud_io_slba(req),
					  cloud_io_slba(req) + cloud_io_blocks(req), hit);
}

/* Read the command's range, a buffer at a time; the last one stays there. */
static u16 read_range(struct cloud_req *req, void *buffer)
{
	u32 at, size = cloud_io_size(req);
	struct cloud_fault_hit hit;
	int err = 0;

	if (!buffer)
		return internal_error(req);
	if (cloud_io_find_fault(req, &hit)) {
		req->delay_ms += hit.delay_ms;
		if (hit.unreadable)
			return cloud_io_error(req, NVME_SC_READ_ERROR, hit.lba);
	}
	for (at = 0; at < size && !err; at += CLOUD_MAX_TRANSFER)
		err = cloud_namespace_read(req->ns, cloud_io_offset(req) + at, buffer,
					   min_t(u32, size - at, CLOUD_MAX_TRANSFER));
	return err ? cloud_io_device_error(req, err, false) : NVME_SC_SUCCESS;
}

u16 cloud_io_read(struct cloud_req *req)
{
	void *buffer __free(kvfree) = buffer_for(req);
	u32 size = cloud_io_size(req);
	u16 status = read_range(req, buffer);

	if (status)
		return status;
	cloud_req_copy_out(req, buffer, size);
	cloud_io_count_read(req->ns->drive, size);
	return NVME_SC_SUCCESS;
}

u16 cloud_io_compare(struct cloud_req *req)
{
	void *stored __free(kvfree) = buffer_for(req);
	void *sent __free(kvfree) = buffer_for(req);
	u32 at, size = cloud_io_size(req), block = BIT(req->ns->lba_shift);
	u16 status;

	if (!sent)
		return internal_error(req);
	cloud_req_copy_in(req, sent, size);
	status = read_range(req, stored);
	if (status)
		return status;
	cloud_io_count_read(req->ns->drive, size);
	for (at = 0; at < size; at += block)
		if (memcmp(stored + at, sent + at, block))
			return cloud_io_error(req, NVME_SC_COMPARE_FAILED,
					      cloud_io_slba(req) + at / block);
	return NVME_SC_SUCCESS;
}

/* SMART counts its data, but not the command. */
u16 cloud_io_verify(struct cloud_req *req)
{
	void *buffer __free(kvfree) = buffer_for(req);
	u32 size = cloud_io_size(req);
	u16 status = read_range(req, buffer);

	if (!status)
		this_cpu_add(req->ns->drive->meter.cpu->read_bytes, size);
	return status;
}

static u16 cancelled(struct cloud_req *req)
{
	return cloud_backlog_cancelled(&req->ns->drive->backlog, req);
}

/*
 * "Pristine" is the Sanitize log's Global Data Erased bit: nothing was written since the last
 * Sanitize. It must be clear in the state file before the device changes.
 */
static u16 end_pristine(struct cloud_req *req)
{
	struct cloud_drive *d = req->ns->drive;

	if (!(cloud_gates(d) & CLOUD_GATE_PRISTINE))
		return NVME_SC_SUCCESS;
	guard(cloud_change)(d);
	if (!d->state->sanitize.pristine)
		return NVME_SC_SUCCESS;
	cloud_begin(d)->sanitize.pristine = false;
	return cloud_commit(d, CLOUD_DURABLE) ? internal_error(req) : NVME_SC_SUCCESS;
}

/*
 * A write removes the slow and unreadable marks from its range. The device is flushed first,
 * or a crash could leave the mark gone and the invalid data in place.
 */
static u16 heal(struct cloud_req *req)
{
	struct cloud_drive *d = req->ns->drive;
	struct cloud_fault_hit hit;
	int err;

	if (!cloud_io_find_fault(req, &hit))
		return NVME_SC_SUCCESS;
	err = cloud_device_flush(&d->device);
	if (err)
		return cloud_io_device_error(req, err, true);

	guard(cloud_change)(d);
	cloud_faults_heal(&cloud_begin(d)->faults, req->ns->nsid, cloud_io_slba(req),
			  cloud_io_slba(req) + cloud_io_blocks(req));
	return cloud_commit(d, CLOUD_DURABLE) ? internal_error(req) : NVME_SC_SUCCESS;
}

/* Under the change lock and the drive's lock. -ERANGE means that the table is full. */
static int mark_unreadable(struct cloud_namespace *ns, u64 slba, u64 end)
{
	const struct cloud_fault mark = { .nsid = ns->nsid, .slba = slba, .end = end };

	if (!cloud_faults_mark(&cloud_begin(ns->drive)->faults, mark))
		return cloud_commit(ns->drive, CLOUD_DURABLE);
	cloud_abort(ns->drive);
	return -ERANGE;
}

/*
 * Zero a stale unit a block at a time, so that a bad sector spoils only its own block.
 * That one is marked unreadable, since it may still hold old data.
 */
static int zero_around_bad_blocks(struct cloud_namespace *ns, u64 offset, u64 start)
{
	u64 lba = offset >> ns->lba_shift, block = BIT(ns->lba_shift);
	unsigned int i, nr = min_t(u64, CLOUD_UNIT >> ns->lba_shift, ns->blocks - lba);
	unsigned long bad = 0;
	int err = 0;

	for (i = 0; i < nr; i++) {
		int failure = cloud_device_zero(&ns->drive->device, start + i * block, block);

		if (failure == -ENOSPC || cloud_device_error_may_pass(failure))
			return failure;
		bad |= failure ? BIT(i) : 0;
	}
	if (bad == GENMASK(nr - 1, 0))
		return -EIO;

	guard(cloud_change)(ns->drive);
	for_each_set_bit(i, &bad, nr)
		err = err ?: mark_unreadable(ns, lba + i, lba + i + 1);
	return err ? -EIO : 0;
}

/* If a write begins or ends inside a stale unit at @edge, give the rest of that unit zeros. */
static int zero_edge(struct cloud_namespace *ns, u64 edge)
{
	u64 offset = round_down(edge, CLOUD_UNIT), size = CLOUD_UNIT, start;
	struct cloud_overwrite *w;
	int err = 0;

	if (offset == edge || cloud_staleness(ns, offset, 1) == CLOUD_NONE_STALE)
		return 0;
	start = cloud_layout_map(ns->layout, offset, &size);
	w = cloud_overwrite_begin(ns, start, size, true);
	if (cloud_staleness(ns, offset, 1) != CLOUD_NONE_STALE)
		err = cloud_device_zero(&ns->drive->device, start,
					min(CLOUD_UNIT, ns->drive->state->capacity - start));
	if (err && err != -ENOSPC && !cloud_device_error_may_pass(err))
		err = zero_around_bad_blocks(ns, offset, start);
	cloud_overwrite_end(w, err);
	return err;
}

/* Before a write to erased space: afterwards it covers each of its stale units whole. */
static u16 prepare_stale_units(struct cloud_req *req)
{
	u64 offset = cloud_io_offset(req);
	int err;

	if (cloud_erase_catch_up(req->ns->drive))
		return internal_error(req);
	err = zero_edge(req->ns, offset) ?: zero_edge(req->ns, offset + cloud_io_size(req));
	return err ? cloud_io_device_error(req, err, true) : NVME_SC_SUCCESS;
}

static u16 write_piece(struct cloud_req *req, const struct cloud_piece *p, void *data, bool stale)
{
	struct cloud_namespace *ns = req->ns;
	struct cloud_overwrite *w = NULL;
	int err = -ECANCELED;
	u16 status;

	if (stale)
		w = cloud_overwrite_begin(ns, p->start, p->size, false);
	status = cancelled(req);
	if (!status) {
		cloud_namespace_use(ns, p->start, p->size);
		err = cloud_device_transfer(&ns->drive->device,
					    REQ_OP_WRITE | REQ_SYNC | cloud_io_fua(req),
					    p->start, data, p->size);
		/* The write has begun, so the backlog's time limit spares its other pieces. */
		req->changes = false;
	}
	if (w)
		cloud_overwrite_end(w, err);
	return status ?: err ? cloud_io_device_error(req, err, true) : NVME_SC_SUCCESS;
}

u16 cloud_io_write(struct cloud_req *req)
{
	void *buffer __free(kvfree) = buffer_for(req);
	u64 offset = cloud_io_offset(req);
	u32 size = cloud_io_size(req);
	bool stale = cloud_staleness(req->ns, offset, size) != CLOUD_NONE_STALE;
	u16 status;

	if (!buffer)
		return internal_error(req);
	cloud_req_copy_in(req, buffer, size);
	status = end_pristine(req);
	if (!status && stale)
		status = prepare_stale_units(req);
	cloud_for_each_piece(p, req->ns->layout, offset, size)
		status = status ?: write_piece(req, &p, buffer + (p.offset - offset), stale);
	status = status ?: heal(req);
	if (!status)
		cloud_io_count_write(req->ns->drive, offset, size);
	return status;
}

/* Enter a Write Zeroes in the usage map. This may sleep. */
void cloud_io_note_zeroes(struct cloud_req *req)
{
	bool deallocate = cloud_io_control(req, NVME_WZ_DEAC);

	cloud_for_each_piece(p, req->ns->layout, cloud_io_offset(req), cloud_io_size(req)) {
		if (deallocate)
			cloud_namespace_unuse(req->ns, &p);
		else
			cloud_namespace_use(req->ns, p.start, p.size);
	}
}

static int zero_piece(struct cloud_req *req, const struct cloud_piece *p)
{
	struct cloud_device *device = &req->ns->drive->device;

	if (!cloud_io_sparse_zeroes(req))
		return cloud_device_zero(device, p->start, p->size);
	if (cloud_staleness(req->ns, p->offset, p->size) == CLOUD_ALL_STALE)
		return 0;
	return cloud_device_clear(device, p->start, p->size, cloud_io_control(req, NVME_WZ_DEAC));
}

u16 cloud_io_write_zeroes(struct cloud_req *req)
{
	struct cloud_device *device = &req->ns->drive->device;
	u16 status = end_pristine(req) ?: cancelled(req);
	int err = 0;

	if (status)
		return status;
	cloud_io_note_zeroes(req);
	cloud_for_each_piece(p, req->ns->layout, cloud_io_offset(req), cloud_io_size(req))
		err = err ?: zero_piece(req, &p);
	if (!err && cloud_io_fua(req))
		err = cloud_device_flush(device);
	if (err)
		return cloud_io_device_error(req, err, true);
	cloud_io_count_zeroes(req);
	return heal(req);
}

u16 cloud_io_write_uncorrectable(struct cloud_req *req)
{
	u64 slba = cloud_io_slba(req);
	u16 status;
	int err;

	guard(cloud_change)(req->ns->drive);
	status = cancelled(req);
	if (status)
		return status;
	err = mark_unreadable(req->ns, slba, slba + cloud_io_blocks(req));
	if (err == -ERANGE)
		return cloud_io_error(req, NVME_SC_CAP_EXCEEDED, slba);
	return err ? internal_error(req) : NVME_SC_SUCCESS;
}

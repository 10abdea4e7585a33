// SPDX-License-Identifier: GPL-2.0
/*
 * I/O that may wait: for the device, through a buffer of our own, and for the
 * state file where a write changes what the drive must remember.
 */
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "io.h"

static u16 out_of_means(struct cloud_req *req)
{
	return cloud_io_error(req, NVME_SC_INTERNAL, cloud_io_slba(req));
}

static void *buffer_for(const struct cloud_req *req)
{
	unsigned int noio = memalloc_noio_save();
	void *buffer = cloud_buffer_alloc(min_t(u32, cloud_io_size(req), CLOUD_MAX_TRANSFER));

	memalloc_noio_restore(noio);
	return buffer;
}

bool cloud_io_find_fault(struct cloud_req *req, struct cloud_fault_hit *hit)
{
	const struct cloud_fault_table *table;

	guard(rcu)();
	table = rcu_dereference(req->ns->drive->faults);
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
		return out_of_means(req);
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
		return out_of_means(req);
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
		this_cpu_add(req->ns->drive->traffic->read_bytes, size);
	return status;
}

/* A rewrite heals. A crash must not undo that, so it is saved first. */
static int note_rewrite(struct cloud_req *req)
{
	struct cloud_drive *d = req->ns->drive;
	struct cloud_fault_hit hit;
	struct cloud_state *s;

	if (!(READ_ONCE(d->gates) & CLOUD_GATE_PRISTINE) && !cloud_io_find_fault(req, &hit))
		return 0;
	guard(cloud)(d);
	s = cloud_begin(d);
	s->sanitize.pristine = false;
	cloud_faults_heal(&s->faults, req->ns->nsid, cloud_io_slba(req),
			  cloud_io_slba(req) + cloud_io_blocks(req));
	return cloud_commit(d, CLOUD_DURABLE);
}

u16 cloud_io_write(struct cloud_req *req)
{
	void *buffer __free(kvfree) = buffer_for(req);
	u64 offset = cloud_io_offset(req);
	u32 size = cloud_io_size(req);
	int err;

	if (!buffer)
		return out_of_means(req);
	cloud_req_copy_in(req, buffer, size);
	if (cloud_needs_scrub(req->ns, offset, size) &&
	    cloud_scrub_for_write(req->ns, offset, size))
		return out_of_means(req);
	if (note_rewrite(req))
		return out_of_means(req);

	err = cloud_namespace_write(req->ns, offset, buffer, size, REQ_SYNC | cloud_io_fua(req));
	if (err)
		return cloud_io_device_error(req, err, true);
	cloud_io_count_write(req->ns->drive, offset, size);
	return NVME_SC_SUCCESS;
}

/* Stale units need no care here: they read as zeros before and after. */
u16 cloud_io_write_zeroes(struct cloud_req *req)
{
	bool deallocate = cloud_io_control(req, NVME_WZ_DEAC);
	struct cloud_namespace *ns = req->ns;
	struct cloud_drive *d = ns->drive;
	int err = 0;

	if (note_rewrite(req))
		return out_of_means(req);
	cloud_for_each_piece(p, ns->layout, cloud_io_offset(req), cloud_io_size(req)) {
		if (deallocate)
			cloud_namespace_unuse(ns, &p);
		else
			cloud_namespace_use(ns, p.start, p.size);
		err = err ?: cloud_device_zero(&d->device, p.start, p.size, deallocate);
	}
	if (!err && cloud_io_fua(req))
		err = cloud_device_flush(&d->device);
	if (err)
		return cloud_io_device_error(req, err, true);

	if (!deallocate)
		cloud_io_count_programming(d, cloud_io_offset(req), cloud_io_size(req));
	return NVME_SC_SUCCESS;
}

u16 cloud_io_write_uncorrectable(struct cloud_req *req)
{
	const struct cloud_fault mark = {
		.nsid	= req->ns->nsid,
		.slba	= cloud_io_slba(req),
		.end	= cloud_io_slba(req) + cloud_io_blocks(req),
	};
	struct cloud_drive *d = req->ns->drive;

	guard(cloud)(d);
	if (cloud_faults_mark(&cloud_begin(d)->faults, mark)) {
		cloud_abort(d);
		return cloud_io_error(req, NVME_SC_CAP_EXCEEDED, mark.slba);
	}
	return cloud_commit(d, CLOUD_DURABLE) ? out_of_means(req) : NVME_SC_SUCCESS;
}

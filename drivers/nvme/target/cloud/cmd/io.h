/* SPDX-License-Identifier: GPL-2.0 */
/* The I/O commands: their way in, and what the io*.c files share. */
#ifndef _CLOUD_IO_H
#define _CLOUD_IO_H

#include "cmd.h"
#include "core/namespace.h"

/* Under RCU: give the request its namespace, or else the status to refuse with. */
static __always_inline void cloud_io_resolve(struct cloud_req *req, const struct cloud_ctrl *ctrl)
{
	u32 nsid = le32_to_cpu(cloud_req_sqe(req)->common.nsid);

	req->ns = NULL;
	req->status = NVME_SC_INVALID_NS;
	if (unlikely(!(READ_ONCE(ctrl->attached) & cloud_ns_bit(nsid))))
		return;
	req->ns = cloud_namespace_get(ctrl->drive, nsid, &req->status);
}

void cloud_io_execute(struct cloud_req *req, struct cloud_drive *d);

static inline struct cloud_drive *cloud_io_drive(const struct cloud_req *req)
{
	return cloud_ctrl_of(req->origin)->drive;
}

/* All commands with one range keep it where Read does. */
static inline u64 cloud_io_slba(const struct cloud_req *req)
{
	return le64_to_cpu(cloud_req_sqe(req)->rw.slba);
}

static inline u32 cloud_io_blocks(const struct cloud_req *req)
{
	return le16_to_cpu(cloud_req_sqe(req)->rw.length) + 1;
}

static inline u64 cloud_io_offset(const struct cloud_req *req)
{
	return cloud_io_slba(req) << req->ns->lba_shift;
}

static inline u32 cloud_io_size(const struct cloud_req *req)
{
	return cloud_io_blocks(req) << req->ns->lba_shift;
}

static inline bool cloud_io_control(const struct cloud_req *req, u16 bit)
{
	return cloud_req_sqe(req)->rw.control & cpu_to_le16(bit);
}

static inline blk_opf_t cloud_io_fua(const struct cloud_req *req)
{
	return cloud_io_control(req, NVME_RW_FUA) ||
	       READ_ONCE(req->ns->drive->gates) & CLOUD_GATE_FUA ? REQ_FUA : 0;
}

static inline void cloud_io_count_read(struct cloud_drive *d, u32 size)
{
	this_cpu_inc(d->traffic->reads);
	this_cpu_add(d->traffic->read_bytes, size);
}

/* The media is programmed in whole units. */
static inline void cloud_io_count_programming(struct cloud_drive *d, u64 offset, u32 size)
{
	this_cpu_add(d->traffic->programmed_bytes,
		     (cloud_unit_up(offset + size) - cloud_unit_down(offset)) << CLOUD_UNIT_SHIFT);
}

static inline void cloud_io_count_write(struct cloud_drive *d, u64 offset, u32 size)
{
	this_cpu_inc(d->traffic->writes);
	this_cpu_add(d->traffic->written_bytes, size);
	cloud_io_count_programming(d, offset, size);
	if (unlikely(offset & (CLOUD_UNIT - 1)))
		this_cpu_inc(d->traffic->unaligned_writes);	/* SMART-21 */
}

static inline void cloud_io_count_zeroes(struct cloud_req *req)
{
	if (!cloud_io_control(req, NVME_WZ_DEAC))
		cloud_io_count_programming(req->ns->drive, cloud_io_offset(req), cloud_io_size(req));
}

/* io.c */
bool cloud_io_has_range(const struct cloud_req *req);
void cloud_io_defer(struct cloud_req *req);

/* io-bio.c */
void cloud_io_start_read(struct cloud_req *req);
void cloud_io_start_stale_read(struct cloud_req *req, bool all_stale);
void cloud_io_start_write(struct cloud_req *req);
void cloud_io_start_overwrite(struct cloud_req *req, bool all_stale);
void cloud_io_start_zeroes(struct cloud_req *req);
void cloud_io_start_stale_zeroes(struct cloud_req *req, bool all_stale);
void cloud_io_start_flush(struct cloud_req *req);
void cloud_io_start_dsm(struct cloud_req *req);

/* io-done.c */
u16 cloud_io_error(struct cloud_req *req, u16 status, u64 lba);
u16 cloud_io_refusal(struct cloud_req *req, u16 status, u16 field);
u16 cloud_io_device_error(struct cloud_req *req, int err, bool write);
void cloud_io_count_busy(struct cloud_req *req);
void cloud_io_finish_late(struct cloud_req *req, u16 status);
void cloud_io_finish_durable(struct cloud_req *req);
void cloud_io_end_waiting(struct cloud_req *req, u16 status);

static __always_inline void cloud_io_put_namespace(struct cloud_req *req)
{
	if (likely(req->ns))
		cloud_namespace_put(req->ns);
	req->ns = NULL;
}

static __always_inline void cloud_io_release(struct cloud_req *req)
{
	if (unlikely(req->started != (u32)jiffies))
		cloud_io_count_busy(req);
	cloud_io_put_namespace(req);
	percpu_ref_put(&req->origin->io);
}

/* Drop the command's references and complete it. Any context. */
static __always_inline void cloud_io_finish(struct cloud_req *req, u16 status)
{
	if (unlikely(req->delay_ms)) {
		cloud_io_finish_late(req, status);
		return;
	}
	cloud_io_release(req);
	cloud_req_complete(req, status);
}

bool cloud_io_find_fault(struct cloud_req *req, struct cloud_fault_hit *hit);
void cloud_io_note_zeroes(struct cloud_req *req);

/* io-sync.c: each runs in a worker, and returns the status to complete with */
u16 cloud_io_read(struct cloud_req *req);
u16 cloud_io_write(struct cloud_req *req);
u16 cloud_io_compare(struct cloud_req *req);
u16 cloud_io_verify(struct cloud_req *req);
u16 cloud_io_write_zeroes(struct cloud_req *req);
u16 cloud_io_write_uncorrectable(struct cloud_req *req);

#endif /* _CLOUD_IO_H */

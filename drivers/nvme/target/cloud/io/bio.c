// SPDX-License-Identifier: GPL-2.0
/*
 * I/O that goes straight to the device, as nvmet's own does. Each cloud_io_start_*() takes
 * the request: it finishes the command when its bios end, or hands it to a worker. It is
 * called with no lock, from the transport's worker or the backlog's. The *_done() functions
 * end bios, so they may run in an interrupt.
 */
#include <linux/slab.h>

#include "io.h"

/* Free a bio that has ended or was never submitted, and return its error. */
static __always_inline int put_bio(struct cloud_req *req, struct bio *bio)
{
	blk_status_t status = bio->bi_status;

	if (bio == &req->bio)
		bio_uninit(bio);
	else
		bio_put(bio);
	return unlikely(status) ? blk_status_to_errno(status) : 0;
}

/*
 * Build one bio over the host's buffer, and set *@start to its byte offset on the device.
 * Returns NULL if one bio will not do: the range crosses extents of the namespace, or the
 * buffer has too many segments or an alignment that the device refuses.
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

static void find_failed_block(struct cloud_req *req)
{
	cloud_io_finish_late(req, cloud_io_read_failed(req, -EIO, cloud_io_slba(req),
						       cloud_io_blocks(req)));
}

static const struct cloud_wait_ops failed_read_ops = {
	.run = find_failed_block, .end = cloud_io_end_waiting,
};

/* A bio does not say which of its blocks has failed, so a worker finds out for the error log. */
static noinline void read_failed(struct cloud_req *req, int err)
{
	if (err == -ENOSPC || cloud_device_error_may_pass(err) || cloud_io_blocks(req) == 1) {
		cloud_io_finish(req, cloud_io_device_error(req, err, false));
		return;
	}
	req->changes = false;
	cloud_backlog_add(&req->ns->drive->backlog, req, CLOUD_LANE_IO, &failed_read_ops);
}

static void read_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	if (unlikely(err)) {
		read_failed(req, err);
		return;
	}
	cloud_io_count_read(req->ns, cloud_req_size(req));
	cloud_io_finish(req, NVME_SC_SUCCESS);
}

void cloud_io_start_read(struct cloud_req *req)
{
	struct bio *bio;
	u64 start;

	bio = make_bio(req, REQ_OP_READ, &start);
	if (unlikely(!bio)) {
		cloud_io_defer(req);
		return;
	}
	bio->bi_end_io = read_done;
	submit_bio(bio);
}

/* Erased space reads as zeros without any I/O. A mixed range needs a worker. */
void cloud_io_start_stale_read(struct cloud_req *req, bool all_stale)
{
	if (!all_stale) {
		cloud_io_defer(req);
		return;
	}
	cloud_req_zero(req);
	cloud_io_count_read(req->ns, cloud_req_size(req));
	cloud_io_finish_late(req, NVME_SC_SUCCESS);
}

/* Finish a Write that may have to wait for the state file. @owner is the request. Any context. */
static void write_ended(void *owner, int err)
{
	struct cloud_req *req = owner;

	if (err) {
		cloud_io_finish_late(req, cloud_io_device_error(req, err, true));
		return;
	}
	cloud_io_count_write(req->ns, cloud_io_offset(req), cloud_req_size(req));
	if (cloud_io_fua(req))
		cloud_io_finish_durable(req);
	else
		cloud_io_finish_late(req, NVME_SC_SUCCESS);
}

static void write_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	/* The state file may still have these units as stale. A FUA write must wait for that. */
	if (unlikely(err || cloud_gates(req->ns->drive) & CLOUD_GATE_STALE)) {
		write_ended(req, err);
		return;
	}
	cloud_io_count_write(req->ns, cloud_io_offset(req), cloud_req_size(req));
	cloud_io_finish(req, NVME_SC_SUCCESS);
}

/* As make_bio(), and it enters the range in the usage map, unless that is known to have it. */
static __always_inline struct bio *make_write(struct cloud_req *req, u64 *start)
{
	const struct cloud_map *used = &req->ns->drive->store.map[CLOUD_USED];
	u64 size = cloud_req_size(req);
	struct bio *bio;

	bio = make_bio(req, REQ_OP_WRITE | REQ_SYNC | REQ_IDLE | cloud_io_fua(req), start);
	if (likely(bio) && (!cloud_map_leaf_full(used, cloud_unit_down(*start)) ||
			    !cloud_map_leaf_full(used, cloud_unit_down(*start + size - 1))))
		cloud_namespace_use(req->ns, *start, size);
	return bio;
}

void cloud_io_start_write(struct cloud_req *req)
{
	u64 start;
	struct bio *bio = make_write(req, &start);

	if (unlikely(!bio)) {
		cloud_io_defer(req);
		return;
	}
	bio->bi_end_io = write_done;
	submit_bio(bio);
}

static void overwrite_done(struct bio *bio)
{
	struct cloud_overwrite *w = bio->bi_private;

	cloud_overwrite_end_later(w, put_bio(w->owner, bio));
}

/* A write of whole units leaves none of their old data, so nothing has to be zeroed first. */
void cloud_io_start_overwrite(struct cloud_req *req, bool all_stale)
{
	struct cloud_overwrite *w = NULL;
	struct bio *bio = NULL;
	u64 start;

	if (IS_ALIGNED(cloud_io_offset(req) | cloud_req_size(req), CLOUD_UNIT) &&
	    !cloud_erase_backlogged(req->ns->drive))
		bio = make_write(req, &start);
	if (bio)
		w = cloud_overwrite_try(req->ns, start, cloud_req_size(req));
	if (!w) {
		if (bio)
			put_bio(req, bio);
		cloud_io_defer(req);
		return;
	}
	w->done = write_ended;
	w->owner = req;
	bio->bi_private = w;
	bio->bi_end_io = overwrite_done;
	submit_bio(bio);
}

static void zeroes_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	/* A device may find out only now that it has no Write Zeroes. */
	if (err == -EOPNOTSUPP) {
		cloud_io_defer(req);
		return;
	}
	if (!err)
		cloud_io_count_zeroes(req);
	cloud_io_finish(req, err ? cloud_io_device_error(req, err, true) : NVME_SC_SUCCESS);
}

/*
 * Two cases need a worker. FUA needs a flush after the zeroing. And a device with discard
 * but no Write Zeroes may be thin: with sparse_zeroes, only what is not zero is written.
 */
void cloud_io_start_zeroes(struct cloud_req *req)
{
	struct block_device *bdev = req->ns->drive->device.bdev;
	bool may_be_thin = !bdev_write_zeroes_sectors(bdev) && bdev_max_discard_sectors(bdev);
	struct bio *bio = NULL;
	int err = 0;

	if (cloud_io_fua(req) || (may_be_thin && cloud_io_sparse_zeroes(req))) {
		cloud_io_defer(req);
		return;
	}
	cloud_io_note_zeroes(req);
	cloud_for_each_piece(p, req->ns->layout, cloud_io_offset(req), cloud_io_size(req))
		err = err ?: __blkdev_issue_zeroout(bdev, p.start >> SECTOR_SHIFT,
						    p.size >> SECTOR_SHIFT, GFP_NOIO, &bio, 0);
	if (!bio) {
		cloud_io_defer(req);
		return;
	}
	bio->bi_private = req;
	bio->bi_end_io = zeroes_done;
	if (err)
		bio_io_error(bio);
	else
		submit_bio(bio);
}

/* Stale units read as zeros already, so with sparse_zeroes they need no I/O. They stay stale. */
void cloud_io_start_stale_zeroes(struct cloud_req *req, bool all_stale)
{
	if (!all_stale || !cloud_io_sparse_zeroes(req)) {
		cloud_io_start_zeroes(req);
		return;
	}
	cloud_io_note_zeroes(req);
	cloud_io_count_zeroes(req);
	cloud_io_finish_late(req, NVME_SC_SUCCESS);
}

static void flush_done(struct bio *bio)
{
	struct cloud_req *req = container_of(bio, struct cloud_req, bio);
	int err = put_bio(req, bio), earlier;

	earlier = cloud_device_take_flush_error(&cloud_io_drive(req)->device);
	if (err || earlier)
		cloud_io_finish(req, cloud_io_device_error(req, err ?: earlier, true));
	else
		cloud_io_finish_durable(req);
}

/* The cache is the device's, so a Flush needs no namespace, and may name all. */
void cloud_io_start_flush(struct cloud_req *req)
{
	cloud_io_put_namespace(req);
	bio_init(&req->bio, cloud_io_drive(req)->device.bdev, NULL, 0, REQ_OP_WRITE | REQ_PREFLUSH);
	req->bio.bi_end_io = flush_done;
	submit_bio(&req->bio);
}

static void discard_done(struct bio *bio)
{
	struct cloud_req *req = bio->bi_private;
	int err = put_bio(req, bio);

	/* Deallocate is a hint, which a device may turn out not to take. */
	cloud_io_finish(req, err && err != -EOPNOTSUPP ? cloud_io_device_error(req, err, true) :
							 NVME_SC_SUCCESS);
}

static void deallocate(struct cloud_req *req, const struct nvme_dsm_range *range, u32 nr)
{
	struct cloud_namespace *ns = req->ns;
	struct block_device *bdev = ns->drive->device.bdev;
	struct bio *bio = NULL;
	u32 i;

	for (i = 0; i < nr; i++) {
		u64 slba = le64_to_cpu(range[i].slba);

		if (!cloud_in_namespace(ns, slba, le32_to_cpu(range[i].nlb))) {
			cloud_io_finish(req, cloud_io_error(req, NVME_SC_LBA_RANGE, slba));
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
		cloud_io_finish(req, NVME_SC_SUCCESS);
		return;
	}
	bio->bi_private = req;
	bio->bi_end_io = discard_done;
	submit_bio(bio);
}

/* The ranges are copied once: a host on this machine could change its buffer. */
void cloud_io_start_dsm(struct cloud_req *req)
{
	const struct nvme_dsm_cmd *dsm = &cloud_req_sqe(req)->dsm;
	u32 nr = (le32_to_cpu(dsm->nr) & U8_MAX) + 1;
	struct nvme_dsm_range one, *range = &one;

	if (cloud_req_size(req) < nr * sizeof(one)) {
		cloud_io_finish(req, cloud_io_refusal(req, NVME_SC_SGL_INVALID_DATA,
						      CLOUD_FIELD(common.dptr)));
		return;
	}
	if (!(le32_to_cpu(dsm->attributes) & NVME_DSMGMT_AD)) {
		cloud_io_finish(req, NVME_SC_SUCCESS);
		return;
	}
	if (nr > 1)
		range = kmalloc_array(nr, sizeof(one), GFP_NOIO);
	if (!range) {
		cloud_io_finish(req, cloud_io_error(req, NVME_SC_INTERNAL, 0));
		return;
	}
	cloud_req_copy_in(req, range, nr * sizeof(one));
	deallocate(req, range, nr);
	if (nr > 1)
		kfree(range);
}

// SPDX-License-Identifier: GPL-2.0
/* The Identify Namespace structure: a namespace's size, its device's geometry, what it offers. */
#include <linux/unaligned.h>

#include "admin.h"
#include "io/io.h"

#define NSFEAT_ATOMICS		BIT(1)
#define NSFEAT_IO_HINTS		BIT(4)
#define FPI_SUPPORTED		BIT(7)
#define DLFEAT_READS_ZEROS	BIT(0)
#define DLFEAT_WRITE_ZEROES	BIT(3)
/* Persistence, all six types, and Ignore Existing Key as NVMe 1.3 has it */
#define RESCAP_ALL		GENMASK(7, 0)

/* nvme.h has no members for these. */
struct copy_limits {
	__le16	mssrl;
	__le32	mcl;
	u8	msrc;
} __packed;

#define COPY_LIMITS_AT		74

/* The LBA size of a format, or -EINVAL. NSM-2: format 0 is the factory's. */
int cloud_lba_shift(const struct cloud_drive *d, u32 format)
{
	u32 size = d->state->block_size;

	if (format == 1)
		size = size == SZ_512 ? SZ_4K : SZ_512;
	return format > 1 || size < d->device.block_size ? -EINVAL : ilog2(size);
}

/* What all namespaces have in common */
void cloud_describe_namespaces(struct cloud_drive *d, struct nvme_id_ns *id)
{
	int format, shift;

	for (format = 0; (shift = cloud_lba_shift(d, format)) > 0; format++) {
		id->lbaf[format].ds = shift;
		if (shift < CLOUD_UNIT_SHIFT)
			id->lbaf[format].rp = NVME_LBAF_RP_GOOD;
		id->nlbaf = format;
	}
	id->nsfeat = NSFEAT_ATOMICS | NSFEAT_IO_HINTS;
	id->nmic = NVME_NS_NMIC_SHARED;
	id->rescap = cloud_offered(d, CLOUD_RESERVATIONS) ? RESCAP_ALL : 0;
	id->fpi = FPI_SUPPORTED;
	id->dlfeat = DLFEAT_WRITE_ZEROES |
		     (cloud_device_discard_zeroes(&d->device) ? DLFEAT_READS_ZEROS : 0);
}

/* A size in blocks, zero-based, as far as the field holds it */
static __le16 in_blocks(u32 bytes, u8 lba_shift)
{
	return cpu_to_le16(clamp_t(u32, bytes >> lba_shift, 1, SZ_64K) - 1);
}

/* The device's physical block, or the largest part of it that the namespace is aligned to */
static u32 atomic_size(struct block_device *bdev, const struct cloud_layout *layout)
{
	u64 edges = bdev_physical_block_size(bdev) | (u32)bdev_alignment_offset(bdev);
	u32 i;

	for (i = 0; i < layout->nr; i++)
		edges |= layout->extent[i].start | layout->extent[i].offset;
	return BIT(__ffs64(edges));
}

static void describe_geometry(struct cloud_drive *d, u32 nsid, struct nvme_id_ns *id)
{
	u8 shift = cloud_ns(d->state, nsid)->lba_shift;
	struct block_device *bdev = d->device.bdev;

	/* A write is atomic only within one physical block, hence the boundaries. */
	id->nawupf = in_blocks(atomic_size(bdev, cloud_ns_layout(d->state, nsid)), shift);
	id->nawun = id->nawupf;
	id->nabspf = id->nawupf;
	id->nabsn = id->nawupf;
	id->npwg = in_blocks(bdev_io_min(bdev), shift);
	id->npwa = id->npwg;
	id->nows = in_blocks(bdev_io_opt(bdev), shift);
	/* Without discard, a Deallocate only lowers NUSE, which falls by units. */
	id->npdg = in_blocks(bdev_max_discard_sectors(bdev) ? bdev_discard_granularity(bdev) :
							      CLOUD_UNIT, shift);
	id->npda = id->npdg;
}

static u8 percent_to_format(struct cloud_drive *d, u32 nsid)
{
	const struct cloud_layout *layout = cloud_ns_layout(d->state, nsid);

	if (!(d->state->table.formatting & cloud_ns_bit(nsid)))
		return 0;
	return div64_u64(100 * cloud_stale_units(&d->erase, layout),
			 cloud_unit_up(layout->size)) ?: 1;
}

void cloud_describe_namespace(struct cloud_ctrl *ctrl, u32 nsid, struct nvme_id_ns *id)
{
	struct cloud_drive *d = ctrl->drive;
	const struct cloud_state *s = d->state;
	const struct cloud_ns_info *ns = cloud_ns(s, nsid);
	const struct copy_limits copy = {
		.mssrl	= cpu_to_le16(CLOUD_MAX_TRANSFER >> ns->lba_shift),
		.mcl	= cpu_to_le32(CLOUD_MAX_TRANSFER >> ns->lba_shift),
		.msrc	= CLOUD_COPY_RANGES - 1,
	};
	u8 access = cloud_ana_state(ctrl);

	cloud_describe_namespaces(d, id);
	describe_geometry(d, nsid, id);
	id->nsze = cpu_to_le64(cloud_ns_blocks(s, nsid));
	id->ncap = id->nsze;
	if (access != NVME_ANA_INACCESSIBLE && access != NVME_ANA_PERSISTENT_LOSS) {
		id->nuse = cpu_to_le64(cloud_nuse(d, cloud_ns_bit(nsid)));
		put_unaligned_le64(cloud_layout_footprint(s, cloud_ns_layout(s, nsid)), id->nvmcap);
	}
	id->flbas = ns->lba_shift != cloud_lba_shift(d, 0);
	id->nmic = ns->shared ? NVME_NS_NMIC_SHARED : 0;
	id->fpi |= percent_to_format(d, nsid);
	memcpy((void *)id + COPY_LIMITS_AT, &copy, sizeof(copy));
	id->anagrpid = cpu_to_le32(READ_ONCE(d->settings.ana_group));
	id->nsattr = cloud_write_protected(d) & cloud_ns_bit(nsid) ? NVME_NS_ATTR_RO : 0;
	id->endgid = cpu_to_le16(CLOUD_ENDURANCE_GROUP);
	memcpy(id->nguid, ns->nguid, sizeof(id->nguid));
	memcpy(id->eui64, ns->eui64, sizeof(id->eui64));
}

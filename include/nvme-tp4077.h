/* SPDX-License-Identifier: GPL-2.0 */
/* Wire formats of NVMe TP4077, the Performance Characteristics feature. */
#ifndef _NVME_TP4077_H
#define _NVME_TP4077_H

#include "wire.h"

#define TP4077_FID		0x1c

/* CDW11 */
#define TP4077_INDEX_MASK	0x0ff
#define TP4077_REVERT		0x100

enum {
	TP4077_INDEX_STANDARD	= 0x00,
	TP4077_INDEX_LIST	= 0xc0,
	TP4077_INDEX_VENDOR	= 0xc1,
};

#define TP4077_VENDOR_ATTRS	63

/* Codes 01h, the slowest, to 17h, the fastest; 00h is "not reported". */
#define TP4077_BUCKETS		0x17

struct tp4077_standard {
	__u8	rsvd0[4];
	__u8	latency;
	__u8	rsvd5[4091];
};

WIRE_SIZE(tp4077_standard, 4096);

/* MSVSPA and USVSPA: how many vendor attributes can be saved at most, and how many more */
struct tp4077_list {
	__u8	type;
	__u8	msvspa;
	__u8	usvspa;
	__u8	rsvd3[13];
	__u8	ids[TP4077_VENDOR_ATTRS][16];
	__u8	rsvd1024[3072];
};

WIRE_SIZE(tp4077_list, 4096);
WIRE_OFFSET(tp4077_list, ids, 16);

struct tp4077_vendor {
	__u8	id[16];
	__u8	rsvd16[14];
	__le16	length;
	__u8	data[4064];
};

WIRE_SIZE(tp4077_vendor, 4096);
WIRE_OFFSET(tp4077_vendor, length, 30);

#endif /* _NVME_TP4077_H */

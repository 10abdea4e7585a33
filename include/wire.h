/* SPDX-License-Identifier: GPL-2.0 */
/* What the wire formats need, in the kernel and in user space alike. */
#ifndef _CLOUD_WIRE_H
#define _CLOUD_WIRE_H

#include <linux/types.h>

#ifdef __KERNEL__
#include <linux/build_bug.h>
#include <linux/stddef.h>
#else
#include <assert.h>
#include <stddef.h>
#ifndef __packed
#define __packed __attribute__((__packed__))
#endif
#endif

/* Follow each structure with these, with the numbers of its specification. */
#define WIRE_SIZE(tag, bytes) \
	static_assert(sizeof(struct tag) == (bytes), "size of " #tag)
#define WIRE_OFFSET(tag, member, at) \
	static_assert(offsetof(struct tag, member) == (at), #tag "." #member)

#endif /* _CLOUD_WIRE_H */

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the module needs of a kernel. Kbuild has the compiler read this before it probes or
 * builds anything, so that an unfit kernel gets one plain error. dkms.conf says the same.
 */
#ifndef _CLOUD_KERNEL_FLOOR_H
#define _CLOUD_KERNEL_FLOOR_H

/* The youngest interface that we use: Linux 6.12 moved this header from asm/. */
#if !__has_include("linux/unaligned.h")
#error "nvmet-cloud needs Linux 6.12 or later"
#elif IS_BUILTIN(CONFIG_NVME_TARGET)
#error "nvmet-cloud needs nvmet as a module: CONFIG_NVME_TARGET=m"
#elif !IS_ENABLED(CONFIG_DYNAMIC_FTRACE_WITH_ARGS)
#error "nvmet-cloud needs a kernel with CONFIG_DYNAMIC_FTRACE_WITH_ARGS=y"
#endif

#endif /* _CLOUD_KERNEL_FLOOR_H */

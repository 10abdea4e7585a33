/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ids of log C5h: those that Documentation/requirements.md marks open.
 * scripts/check-requirements keeps the two equal.
 */
#ifndef _CLOUD_UNMET_H
#define _CLOUD_UNMET_H

static const char cloud_unmet[][16] = {
	"NVMe-CFG-1", "NVMe-IO-3", "CTO-3", "TRIM-6", "TTR-10", "E2E-1",
	"E2E-4", "E2E-5", "E2E-7", "SMBUS-6", "SEC-6", "SEC-2", "SEC-4",
	"SEC-5", "SBT-1", "SBT-2", "SBT-3", "SBT-4", "SBT-5", "SEC-7", "SEC-8",
	"SEC-10", "SEC-11", "SEC-12", "SEC-13", "SEC-14", "SEC-15", "SEC-20",
	"SEC-19", "SEC-22", "UTIL-PI-1", "UTIL-PI-6", "UTIL-FWHST-9",
	"FB-PERF-1", "FB-PERF-2", "FB-PERF-3", "FB-PERF-4", "FB-PERF-5",
	"FB-PERF-6", "FB-PERF-7", "MS-CONF-3",
};

#endif /* _CLOUD_UNMET_H */

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Wire formats of the OCP NVMe Cloud SSD Specification 1.0a. Shared by the
 * module and the host tool, so it depends on nothing but <linux/types.h>.
 */
#ifndef _OCP_CLOUD_SSD_H
#define _OCP_CLOUD_SSD_H

#include "wire.h"

enum {
	OCP_LOG_SMART		= 0xc0,
	OCP_LOG_RECOVERY	= 0xc1,
	OCP_LOG_FW_HISTORY	= 0xc2,
	OCP_LOG_UNSUPPORTED	= 0xc5,	/* from revision 2.0 */
	OCP_LOG_STRINGS		= 0xc9,	/* from revision 2.5 */

	OCP_FEAT_INJECT		= 0xc0,
	OCP_FEAT_CLEAR_HISTORY	= 0xc1,
	OCP_FEAT_EOL_MODE	= 0xc2,
	OCP_FEAT_CLEAR_PCIE	= 0xc3,
	OCP_FEAT_IEEE1667	= 0xc4,
};

/* CDW11 of features C1h to C4h */
#define OCP_FEAT_ACTION		0x80000000U
#define OCP_EOL_MODE_SHIFT	30

enum {
	OCP_EOL_READ_ONLY	= 1,
	OCP_EOL_WRITE_THROUGH	= 2,
};

#define OCP_UUID { 0xc1, 0x94, 0xd5, 0x5b, 0xe0, 0x94, 0x47, 0x94, \
		   0xa2, 0x1d, 0x29, 0x99, 0x8f, 0x56, 0xbe, 0x6f }

/* A page's GUID is one 128-bit little-endian integer. */
#define OCP_SMART_GUID_HI	0xafd514c97c6f4f9cULL
#define OCP_SMART_GUID_LO	0xa4f2bfea2810afc5ULL
#define OCP_RECOVERY_GUID_HI	0x5a1983ba3dfd4dabULL
#define OCP_RECOVERY_GUID_LO	0xae3430fe2131d944ULL
#define OCP_FW_HISTORY_GUID_HI	0xd11cf3ac8ab24de2ULL
#define OCP_FW_HISTORY_GUID_LO	0xa3f6dab4769a796dULL
#define OCP_UNSUPPORTED_GUID_HI	0xc7bb98b7d0324863ULL
#define OCP_UNSUPPORTED_GUID_LO	0xbb2c23990e9c722fULL
#define OCP_STRINGS_GUID_HI	0xb13a83691a8f408bULL
#define OCP_STRINGS_GUID_LO	0x9ea495940057aa44ULL

struct ocp_le128 {
	__le64	lo;
	__le64	hi;
} __packed;

/* The last 18 bytes of each page */
struct ocp_log_trailer {
	__le16			version;
	struct ocp_le128	guid;
} __packed;

/* @page is the prefix of the page's two GUID constants, such as OCP_SMART. */
#define OCP_TRAILER(page, ver) ((struct ocp_log_trailer) {		\
	.version = cpu_to_le16(ver),					\
	.guid = { .lo = cpu_to_le64(page##_GUID_LO),			\
		  .hi = cpu_to_le64(page##_GUID_HI) },			\
})

struct ocp_bad_blocks {
	__u8	raw[6];
	__le16	normalized;
} __packed;

/* Log C0h, SMART Cloud Attributes */
struct ocp_smart_log {
	struct ocp_le128	media_written;
	struct ocp_le128	media_read;
	struct ocp_bad_blocks	bad_user;
	struct ocp_bad_blocks	bad_system;
	__le64			xor_recoveries;
	__le64			uncorrectable_reads;
	__le64			soft_ecc_errors;
	__le32			e2e_detected;
	__le32			e2e_corrected;
	__u8			system_data_used;
	__u8			refresh_count[7];
	__le32			max_erase_count;
	__le32			min_erase_count;
	__u8			throttle_events;
	__u8			throttle_status;
	__u8			rsvd98[6];
	__le64			pcie_errors;
	__le32			incomplete_shutdowns;
	__u8			rsvd116[4];
	__u8			free_blocks;
	__u8			rsvd121[7];
	__le16			capacitor_health;
	__u8			rsvd130[6];
	__le64			unaligned_io;
	__le64			security_version;
	__le64			nuse;
	struct ocp_le128	plp_starts;
	struct ocp_le128	endurance_estimate;
	__u8			rsvd192[302];
	struct ocp_log_trailer	trailer;
} __packed;
WIRE_SIZE(ocp_smart_log, 512);
WIRE_OFFSET(ocp_smart_log, e2e_detected, 72);
WIRE_OFFSET(ocp_smart_log, throttle_events, 96);
WIRE_OFFSET(ocp_smart_log, capacitor_health, 128);
WIRE_OFFSET(ocp_smart_log, nuse, 152);
WIRE_OFFSET(ocp_smart_log, trailer, 494);

enum {
	OCP_RESET_CONTROLLER	= 0x01,
	OCP_RESET_SUBSYSTEM	= 0x02,

	OCP_RECOVER_NONE	= 0x00,
	OCP_RECOVER_FORMAT	= 0x01,
	OCP_RECOVER_REPLACE	= 0x04,
	OCP_RECOVER_SANITIZE	= 0x05,

	OCP_PANIC_BY_AEN	= 0x01,
	OCP_PANIC_BY_CFS	= 0x02,
};

/* Log C1h, Error Recovery */
struct ocp_recovery_log {
	__le16			reset_wait_ms;
	__u8			reset_action;
	__u8			recovery_action;
	__le64			panic_id;
	__le32			capabilities;
	__u8			vendor_opcode;
	__u8			rsvd17[3];
	__le32			vendor_cdw12;
	__le32			vendor_cdw13;
	__u8			rsvd28[466];
	struct ocp_log_trailer	trailer;
} __packed;
WIRE_SIZE(ocp_recovery_log, 512);
WIRE_OFFSET(ocp_recovery_log, capabilities, 12);
WIRE_OFFSET(ocp_recovery_log, trailer, 494);

#define OCP_FW_HISTORY_ENTRIES	20

struct ocp_fw_entry {
	__u8	version;
	__u8	length;
	__u8	rsvd2[2];
	__le16	activation_count;
	__le64	timestamp;
	__u8	rsvd14[8];
	__le64	power_cycles;
	char	previous[8];
	char	activated[8];
	__u8	slot;
	__u8	action;
	__le16	result;
	__u8	rsvd50[14];
} __packed;
WIRE_SIZE(ocp_fw_entry, 64);
WIRE_OFFSET(ocp_fw_entry, power_cycles, 22);
WIRE_OFFSET(ocp_fw_entry, slot, 46);

/* Log C2h, Firmware Activation History */
struct ocp_fw_history_log {
	__u8			lid;
	__u8			rsvd1[3];
	__le32			valid_entries;
	struct ocp_fw_entry	entries[OCP_FW_HISTORY_ENTRIES];
	__u8			rsvd1288[2790];
	struct ocp_log_trailer	trailer;
} __packed;
WIRE_SIZE(ocp_fw_history_log, 4096);
WIRE_OFFSET(ocp_fw_history_log, trailer, 4078);

/* Log C5h, Unsupported Requirements */
struct ocp_unsupported_log {
	__le16			count;
	__u8			rsvd2[14];
	char			ids[253][16];
	__u8			rsvd4064[14];
	struct ocp_log_trailer	trailer;
} __packed;
WIRE_SIZE(ocp_unsupported_log, 4096);
WIRE_OFFSET(ocp_unsupported_log, trailer, 4078);

/* The header of log C9h, Telemetry String. Places and sizes are in dwords. */
struct ocp_string_log {
	__u8			version;
	__u8			rsvd1[15];
	struct ocp_le128	guid;
	__le64			size;
	__u8			rsvd40[24];
	struct {
		__le64		start;
		__le64		size;
	} table[4];
	char			fifo_names[16][16];
	__u8			rsvd384[48];
} __packed;
WIRE_SIZE(ocp_string_log, 432);
WIRE_OFFSET(ocp_string_log, table, 64);

#define OCP_INJECT_MAX		127

enum {
	OCP_INJECT_ENABLE	= 0x01,
	OCP_INJECT_SINGLE	= 0x02,
};

/* An entry in the buffer of feature C0h, Error Injection */
struct ocp_inject_entry {
	__u8	flags;
	__u8	rsvd1;
	__le16	type;
	__le16	reads;
	__u8	rsvd6[26];
} __packed;
WIRE_SIZE(ocp_inject_entry, 32);

#endif /* _OCP_CLOUD_SSD_H */

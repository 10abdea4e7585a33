/* SPDX-License-Identifier: GPL-2.0 */
/* A namespace's registrants and its reservation (NVMe 1.4, section 8.8). */
#ifndef _CLOUD_RESERVATION_H
#define _CLOUD_RESERVATION_H

#include <linux/nvme.h>
#include <linux/uuid.h>

struct cloud_state;

/* In all namespaces together */
#define CLOUD_REGISTRANTS	2048

/* RTYPE */
enum cloud_resv_type {
	CLOUD_RESV_NONE,
	CLOUD_RESV_WRITE,
	CLOUD_RESV_ACCESS,
	CLOUD_RESV_WRITE_REGISTRANTS_ONLY,
	CLOUD_RESV_ACCESS_REGISTRANTS_ONLY,
	CLOUD_RESV_WRITE_ALL_REGISTRANTS,
	CLOUD_RESV_ACCESS_ALL_REGISTRANTS,
	CLOUD_RESV_TYPES,
};

/* The page types of log 80h. Each is also a bit's number in feature 82h. */
enum cloud_resv_notice {
	CLOUD_NOTICE_NONE,
	CLOUD_NOTICE_REGISTRATION_PREEMPTED,
	CLOUD_NOTICE_RELEASED,
	CLOUD_NOTICE_RESERVATION_PREEMPTED,
};

#define CLOUD_NOTICES		GENMASK(3, 1)

struct cloud_registrant {
	uuid_t	host;
	u64	key;
	bool	holder;		/* under the "all registrants" types, each holds without it */
};

/* A blob of the state. A namespace that never had a registrant has none. */
struct cloud_reservation {
	u32			generation;
	u8			type;
	bool			persists;	/* through a power loss */
	/* Not saved: who made the last change, and whether it was a Clear */
	uuid_t			changed_by;
	bool			cleared;
	u32			nr;
	struct cloud_registrant	registrant[];
};

/* Reservation Register, Acquire or Release */
struct cloud_resv_command {
	u8	opcode;
	u32	nsid;
	u32	cdw10;
	uuid_t	host;
	u64	key;		/* CRKEY */
	u64	other_key;	/* NRKEY or PRKEY */
};

#define cloud_ns_reservation(s, nsid)	((s)->blobs.reservation[(nsid) - 1])

/* Each replaces the namespace's blob, so a change may use one of them once for a namespace. */
u16 cloud_resv_execute(struct cloud_state *s, const struct cloud_resv_command *cmd);
u16 cloud_resv_set_persistence(struct cloud_state *s, u32 nsid, bool persists);
u16 cloud_resv_clear(struct cloud_state *s, u32 nsid);
void cloud_resv_power_on(struct cloud_state *s);

bool cloud_resv_aborts(const struct cloud_resv_command *cmd);

/* These take NULL for "no registrant". */
bool cloud_resv_holds(const struct cloud_reservation *r, const struct cloud_registrant *who);
bool cloud_resv_allows(const struct cloud_reservation *r, const uuid_t *host, bool write);
enum cloud_resv_notice cloud_resv_notice(const struct cloud_reservation *old,
					 const struct cloud_reservation *new, const uuid_t *host);

#endif /* _CLOUD_RESERVATION_H */

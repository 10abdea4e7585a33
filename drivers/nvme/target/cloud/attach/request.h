/* SPDX-License-Identifier: GPL-2.0 */
/* A host's command, as the code outside this folder sees it. */
#ifndef _CLOUD_REQUEST_H
#define _CLOUD_REQUEST_H

#include <linux/workqueue.h>

#include "nvmet.h"

/*
 * Lies in the part of struct nvmet_req that belongs to the backend, so a
 * command needs no allocation. It ends with the completion.
 */
struct cloud_req {
	union {
		struct cloud_namespace	*ns;	/* I/O; holds a reference */
		struct cloud_ctrl	*ctrl;	/* admin; outlives its commands */
		struct cloud_subsys	*subsys;	/* admin, until it runs */
	};
	u32	started;	/* jiffies */
	u16	delay_ms;	/* of the completion */
	u16	status;		/* during that delay, or of a missing namespace */
	union {
		struct bio		bio;
		struct delayed_work	work;
		/* A command that waits: for its turn, an event or an erase */
		struct {
			struct list_head	entry;
			u64			namespaces;
		} held;
	};
};

static_assert(sizeof(struct cloud_req) <= sizeof_field(struct nvmet_req, scratch));

#define CLOUD_INLINE_BVECS	ARRAY_SIZE(((struct nvmet_req *)NULL)->inline_bvec)

static inline struct cloud_req *to_cloud_req(struct nvmet_req *req)
{
	return (struct cloud_req *)req->scratch;
}

static inline struct nvmet_req *to_nvmet_req(const struct cloud_req *req)
{
	return (void *)req - offsetof(struct nvmet_req, scratch);
}

static inline struct cloud_req *cloud_req_of_work(struct work_struct *work)
{
	return container_of(work, struct cloud_req, work.work);
}

static inline const struct nvme_command *cloud_req_sqe(const struct cloud_req *req)
{
	return to_nvmet_req(req)->cmd;
}

/* nvme.h leaves it in the wire's byte order. */
static inline __le16 cloud_req_id(const struct cloud_req *req)
{
	return (__force __le16)cloud_req_sqe(req)->common.command_id;
}

static inline u16 cloud_req_qid(const struct cloud_req *req)
{
	return to_nvmet_req(req)->sq->qid;
}

/* The size of the host's buffer, which need not be what the command implies */
static inline size_t cloud_req_size(const struct cloud_req *req)
{
	return to_nvmet_req(req)->transfer_len;
}

static inline struct scatterlist *cloud_req_sg(const struct cloud_req *req)
{
	return to_nvmet_req(req)->sg;
}

static inline unsigned int cloud_req_nr_sg(const struct cloud_req *req)
{
	return to_nvmet_req(req)->sg_cnt;
}

static inline struct bio_vec *cloud_req_bvecs(struct cloud_req *req)
{
	return to_nvmet_req(req)->inline_bvec;
}

static inline void cloud_req_set_result(struct cloud_req *req, u64 result)
{
	to_nvmet_req(req)->cqe->result.u64 = cpu_to_le64(result);
}

static inline void cloud_req_complete(struct cloud_req *req, u16 status)
{
	nvmet_req_complete(to_nvmet_req(req), status);
}

static inline void cloud_req_defer(struct cloud_req *req, struct workqueue_struct *wq,
				   work_func_t func, unsigned long delay)
{
	INIT_DELAYED_WORK(&req->work, func);
	queue_delayed_work(wq, &req->work, delay);
}

bool cloud_req_abandoned(const struct cloud_req *req);
void cloud_req_complete_late(struct cloud_req *req, u16 status);
void cloud_req_copy_in(struct cloud_req *req, void *to, size_t size);
void cloud_req_copy_out(struct cloud_req *req, const void *from, size_t size);
void cloud_req_zero(struct cloud_req *req);
u16 cloud_req_ask_nvmet(struct cloud_req *req, void *data, size_t size, u64 *result);
u16 cloud_req_set_keep_alive(struct cloud_req *req, u64 *result);

#endif /* _CLOUD_REQUEST_H */

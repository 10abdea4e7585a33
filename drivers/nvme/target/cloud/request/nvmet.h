/* SPDX-License-Identifier: GPL-2.0 */
/* nvmet's private interface, as scripts/probe-layout found it. */
#ifndef _CLOUD_NVMET_H
#define _CLOUD_NVMET_H

#include <linux/bio.h>
#include <linux/configfs.h>
#include <linux/nvme.h>
#include <linux/percpu-refcount.h>
#include <linux/scatterlist.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "nvmet-layout.h"

#define NVMET_NO_ERROR_LOC	U16_MAX

/* When the SQ gained a pointer to its CQ, nvmet_req_init() lost that argument. */
#ifdef HAVE_NVMET_SQ_CQ
#define NVMET_INIT_PARAMS	struct nvmet_req *req, struct nvmet_sq *sq, \
				const struct nvmet_fabrics_ops *ops
#define NVMET_INIT_SQ_ARG	1
#define NVMET_INIT_CQ		(sq->cq)
#define call_nvmet_req_init(req, cq, sq, ops)	nvmet_req_init(req, sq, ops)
#else
#define NVMET_INIT_PARAMS	struct nvmet_req *req, struct nvmet_cq *cq, \
				struct nvmet_sq *sq, const struct nvmet_fabrics_ops *ops
#define NVMET_INIT_SQ_ARG	2
#define NVMET_INIT_CQ		cq
#define call_nvmet_req_init(req, cq, sq, ops)	nvmet_req_init(req, cq, sq, ops)
#endif

bool nvmet_req_init(NVMET_INIT_PARAMS);
void nvmet_req_uninit(struct nvmet_req *req);
void nvmet_req_complete(struct nvmet_req *req, u16 status);
void nvmet_sq_destroy(struct nvmet_sq *sq);

extern struct workqueue_struct *nvmet_wq;

static inline bool nvmet_awaits_auth(const struct nvmet_sq *sq)
{
#ifdef CONFIG_NVME_TARGET_AUTH
	return sq->ctrl->host_key && !sq->authenticated;
#else
	return false;
#endif
}

static inline bool nvmet_is_ready(const struct nvmet_ctrl *ctrl)
{
	return ctrl->cc & NVME_CC_ENABLE && ctrl->csts & NVME_CSTS_RDY;
}

static inline bool nvmet_is_loop(const struct nvmet_ctrl *ctrl)
{
	return ctrl->ops->type == NVMF_TRTYPE_LOOP;
}

/* pci-epf gives nvmet no way to end a controller, which a power-off has to. */
static inline bool nvmet_can_delete(const struct nvmet_ctrl *ctrl)
{
	return ctrl->ops->delete_ctrl;
}

/* By ANA group. The port has a pointer to this array or, in later kernels, ends with it. */
static inline const enum nvme_ana_state *nvmet_ana_states(const struct nvmet_port *port)
{
	const void *member = (const void *)port + offsetof(struct nvmet_port, ana_state);

	return sizeof(port->ana_state) ? *(const void *const *)member : member;
}

static inline bool nvmet_is_passthru(const struct nvmet_subsys *subsys)
{
#ifdef HAVE_NVMET_SUBSYS_PASSTHRU_CTRL
	return subsys->passthru_ctrl;
#else
	return false;
#endif
}

static inline bool nvmet_is_empty(const struct nvmet_subsys *subsys)
{
	return xa_empty(&subsys->namespaces) && !nvmet_is_passthru(subsys);
}

#endif /* _CLOUD_NVMET_H */

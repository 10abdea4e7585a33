// SPDX-License-Identifier: GPL-2.0
/*
 * Putting a command to nvmet itself. nvmet keeps the registers, the queue counts and the
 * Keep Alive timer, but exports none of its handlers. So we build a "shadow" request on a
 * made-up queue, let nvmet_req_init() pick the handler, and catch the completion.
 */
#include <linux/slab.h>

#include "request.h"

/* A request on a queue of its own, so that the host's queue does not move. */
struct shadow {
	struct nvmet_req	req;
	struct nvmet_sq		sq;
	struct nvmet_cq		cq;
	struct nvme_command	sqe;
	struct nvme_completion	cqe;
	struct scatterlist	sg;
	struct completion	done;
};

static void shadow_response(struct nvmet_req *req)
{
}

static const struct nvmet_fabrics_ops shadow_ops = { .queue_response = shadow_response };

static void shadow_done(struct percpu_ref *ref)
{
	complete(&container_of(ref, struct shadow, sq.ref)->done);
}

static int shadow_init(struct shadow *sh, bool *accepted)
{
	if (percpu_ref_init(&sh->sq.ref, shadow_done, PERCPU_REF_INIT_ATOMIC, GFP_KERNEL))
		return -ENOMEM;
	init_completion(&sh->done);
	sh->sq.sqhd_disabled = true;
#ifdef HAVE_NVMET_SQ_CQ
	sh->sq.cq = &sh->cq;
#endif
	sh->req.cmd = &sh->sqe;
	sh->req.cqe = &sh->cqe;
	*accepted = call_nvmet_req_init(&sh->req, &sh->cq, &sh->sq, &shadow_ops);
	return 0;
}

/* Returns the status. */
static u16 shadow_wait(struct shadow *sh)
{
	percpu_ref_put(&sh->sq.ref);
	wait_for_completion(&sh->done);
	percpu_ref_exit(&sh->sq.ref);
	return le16_to_cpu(sh->cqe.status) >> 1 & NVME_SCT_SC_MASK;
}

/*
 * nvmet's own Identify. Should a drive's subsystem be made passthru, nvmet would
 * pick a handler that describes another controller and outlives the request.
 */
static void (*stock_identify)(struct nvmet_req *req);

/**
 * cloud_req_ask_nvmet() - have nvmet execute a copy of an admin command
 * @req: the command, which stays the caller's and is not completed
 * @data: stands in for the host's buffer; from kmalloc(), or NULL
 * @size: of @data
 * @result: gets the completion's result
 *
 * Context: sleeps, but waits for neither device nor state file.
 *
 * Return: nvmet's status.
 */
u16 cloud_req_ask_nvmet(struct cloud_req *req, void *data, size_t size, u64 *result)
{
	struct shadow *sh __free(kfree) = kzalloc(sizeof(*sh), GFP_KERNEL);
	struct nvmet_req *real = to_nvmet_req(req);
	bool accepted;
	u16 status;

	if (!sh)
		return NVME_SC_INTERNAL;
	/* A reset has overtaken the command. nvmet would say the same, and log each. */
	if (!nvme_is_fabrics(real->cmd) && !nvmet_is_ready(real->sq->ctrl))
		return NVME_SC_CMD_SEQ_ERROR;
	sh->sqe = *real->cmd;
	sh->req.port = real->port;
	sh->sq.ctrl = real->sq->ctrl;
#ifdef CONFIG_NVME_TARGET_AUTH
	sh->sq.authenticated = real->sq->authenticated;
#endif
	if (shadow_init(sh, &accepted))
		return NVME_SC_INTERNAL;
	if (accepted) {
		if (size) {
			sg_init_one(&sh->sg, data, size);
			sh->req.sg = &sh->sg;
			sh->req.sg_cnt = 1;
			sh->req.transfer_len = size;
		}
		if (sh->sqe.common.opcode == nvme_admin_identify)
			sh->req.execute = stock_identify;
		sh->req.execute(&sh->req);
	}
	status = shadow_wait(sh);
	*result = le64_to_cpu(sh->cqe.result.u64);
	return status;
}

/*
 * Set Features 0Fh. nvmet expects a queue's commands one at a time, but here a Keep
 * Alive can overtake it and start the timer again. With a timeout of 0 nvmet would
 * free the controller without cancelling that, so the timer is disabled meanwhile.
 * The caller holds the drive's lock, which keeps two of these apart.
 */
u16 cloud_req_set_keep_alive(struct cloud_req *req, u64 *result)
{
	struct nvmet_ctrl *ctrl = to_nvmet_req(req)->sq->ctrl;
	struct cloud_origin *origin = req->origin;
	u16 status;

	if (origin->keep_alive_disabled)
		enable_delayed_work(&ctrl->ka_work);
	status = cloud_req_ask_nvmet(req, NULL, 0, result);
	origin->keep_alive_disabled = !ctrl->kato;
	if (origin->keep_alive_disabled)
		disable_delayed_work_sync(&ctrl->ka_work);
	return status;
}

/* Have nvmet parse a command from a made-up controller, and return its status. */
static int parse(struct shadow *sh, struct nvmet_ctrl *ctrl, u16 qid, u8 opcode)
{
	bool accepted;

	memset(sh, 0, sizeof(*sh));
	sh->sq.ctrl = ctrl;
	sh->sq.qid = qid;
	sh->req.port = ctrl->port;
	sh->sqe.common.opcode = opcode;
	sh->sqe.common.flags = NVME_CMD_SGL_METABUF;
	if (shadow_init(sh, &accepted))
		return -ENOMEM;
	if (accepted)
		nvmet_req_uninit(&sh->req);
	return shadow_wait(sh);
}

/* nvmet's handler of an admin queue's Connect, which it does not export; or NULL */
void *cloud_nvmet_connect_handler(void)
{
	struct shadow *sh __free(kfree) = kzalloc(sizeof(*sh), GFP_KERNEL);
	bool accepted;

	if (!sh)
		return NULL;
	sh->sqe.connect.opcode = nvme_fabrics_command;
	sh->sqe.connect.fctype = nvme_fabrics_type_connect;
	sh->sqe.common.flags = NVME_CMD_SGL_METABUF;
	if (shadow_init(sh, &accepted))
		return NULL;
	if (accepted)
		nvmet_req_uninit(&sh->req);
	shadow_wait(sh);
	return sh->req.execute;
}

/*
 * Learn what only the running nvmet can tell, from a subsystem that is neither
 * passthru nor has namespaces. Some kernels authenticate every queue, and others
 * the admin queue alone.
 */
int cloud_nvmet_probe(struct nvmet_subsys *subsys, bool *io_needs_auth)
{
	struct nvmet_ctrl *ctrl __free(kfree) = kzalloc(sizeof(*ctrl), GFP_KERNEL);
	struct nvmet_port *port __free(kfree) = kzalloc(sizeof(*port), GFP_KERNEL);
	struct shadow *sh __free(kfree) = kmalloc(sizeof(*sh), GFP_KERNEL);
	int status;

	if (!ctrl || !port || !sh)
		return -ENOMEM;
	port->disc_addr.trtype = NVMF_TRTYPE_LOOP;
	ctrl->port = port;
	ctrl->subsys = subsys;
	ctrl->ops = &shadow_ops;
	ctrl->cc = NVME_CC_ENABLE;
	ctrl->csts = NVME_CSTS_RDY;
	spin_lock_init(&ctrl->error_lock);

	status = parse(sh, ctrl, 0, nvme_admin_identify);
	if (status)
		return status < 0 ? status : -EOPNOTSUPP;
	stock_identify = sh->req.execute;

#ifdef CONFIG_NVME_TARGET_AUTH
	ctrl->host_key = ZERO_SIZE_PTR;
#endif
	/* A Flush of NSID 0 gets as far as the namespace, or it does not. */
	status = parse(sh, ctrl, 1, nvme_cmd_flush);
	*io_needs_auth = status != NVME_SC_INVALID_NS;
	return min(status, 0);
}

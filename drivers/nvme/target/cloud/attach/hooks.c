// SPDX-License-Identifier: GPL-2.0
/*
 * The ftrace hooks. nvmet has no interface for backends, so we redirect its functions.
 *
 * ftrace calls an on_*() function at the first instruction of the hooked one, with
 * preemption off. If the call concerns a drive, that sets the instruction pointer to a
 * replacement, which so starts with the same arguments and returns to nvmet's caller.
 * A replacement may call the hooked function itself: the hook knows our own return
 * addresses, and lets those calls through.
 *
 *   nvmet_req_init()	 wrap_req_init() sets req->execute to a function of link.c, and the
 *			 transport calls that once the command's data has arrived.
 *   nvmet_sq_destroy()	 cloud_link_destroy_queue() first ends the commands that we hold.
 *   nvmet's Connect	 defer_connect() keeps hosts waiting for a drive that is off.
 *
 * The module cannot go while a replacement runs: a drive's folder holds the module, and
 * cloud_attach_exit() waits for tasks that are still on their way out.
 */
#include <linux/ftrace.h>
#include <linux/module.h>
#include <linux/ratelimit.h>

#include "link.h"

#define HOOK_FLAGS	(FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT |		\
			 (IS_ENABLED(CONFIG_HAVE_DYNAMIC_FTRACE_WITH_ARGS) ? 0 :	\
			  FTRACE_OPS_FL_SAVE_REGS))

static DEFINE_MUTEX(hooks_lock);
static unsigned int hooks_users, connect_hook_users;
static bool probed;
static bool io_needs_auth __read_mostly;

/* nvmet and its transports log most commands that they refuse, without a limit. */
static DEFINE_RATELIMIT_STATE(nvmet_refusals, DEFAULT_RATELIMIT_INTERVAL, DEFAULT_RATELIMIT_BURST);

static bool is_property(const struct nvme_command *cmd)
{
	return cmd->fabrics.fctype == nvme_fabrics_type_property_get ||
	       cmd->fabrics.fctype == nvme_fabrics_type_property_set;
}

static bool is_authentication(const struct nvme_command *cmd)
{
	return IS_ENABLED(CONFIG_NVME_TARGET_AUTH) &&
	       (cmd->fabrics.fctype == nvme_fabrics_type_auth_send ||
		cmd->fabrics.fctype == nvme_fabrics_type_auth_receive);
}

/* The checks that nvmet makes of every command, in its order. Returns the first failure. */
static __always_inline u16 check_as_nvmet(const struct nvme_command *cmd, const struct nvmet_sq *sq)
{
	const u8 checked = NVME_CMD_FUSE_FIRST | NVME_CMD_FUSE_SECOND | NVME_CMD_SGL_ALL;
	bool ready = nvmet_is_ready(sq->ctrl);

	if (unlikely((cmd->common.flags & checked) != NVME_CMD_SGL_METABUF))
		return NVME_SC_INVALID_FIELD;
	if (unlikely(nvme_is_fabrics(cmd)))
		return is_authentication(cmd) || (!sq->qid && is_property(cmd)) ?
			NVME_SC_SUCCESS : NVME_SC_INVALID_OPCODE;
	if (unlikely(nvmet_awaits_auth(sq)) && (!sq->qid || io_needs_auth))
		return sq->qid || ready ? NVME_SC_AUTH_REQUIRED : NVME_SC_CMD_SEQ_ERROR;
	return likely(ready) ? NVME_SC_SUCCESS : NVME_SC_CMD_SEQ_ERROR;
}

/*
 * Whether nvmet handles the command; @status is from check_as_nvmet(). It gets Keep Alive,
 * authentication, and malformed commands to refuse and log, up to the rate limit. We refuse
 * a command of a controller that is not ready or not authenticated ourselves: that may
 * change before nvmet looks, and then nvmet would execute it.
 */
static __always_inline bool pass_to_nvmet(const struct nvme_command *cmd, const struct nvmet_sq *sq,
					  u16 status)
{
	if (unlikely(status))
		return (status == NVME_SC_INVALID_FIELD || status == NVME_SC_INVALID_OPCODE) &&
		       __ratelimit(&nvmet_refusals);
	if (unlikely(nvme_is_fabrics(cmd)))
		return is_authentication(cmd);
	return !sq->qid && cmd->common.opcode == nvme_admin_keep_alive;
}

static void execute_refusal(struct nvmet_req *req)
{
	cloud_link_complete(to_cloud_req(req), to_cloud_req(req)->status | NVME_STATUS_DNR);
}

/* As when nvmet_req_init() fails a command: the transport must not execute it. */
static noinline bool refuse_at_once(struct nvmet_req *req, u16 status)
{
	nvmet_req_complete(req, status | NVME_STATUS_DNR);
	return false;
}

static noinline bool refuse_transport(struct nvmet_req *req)
{
	pr_err_ratelimited(KBUILD_MODNAME ": %s: cannot serve transport type %u, which cannot end a controller\n",
			   req->sq->ctrl->subsys->subsysnqn, req->sq->ctrl->ops->type);
	return refuse_at_once(req, NVME_SC_INTERNAL);
}

/* Runs in place of nvmet_req_init(), for what a drive that is off must not answer. */
static bool wrap_req_init_off(NVMET_INIT_PARAMS)
{
	return call_nvmet_req_init(req, cq, sq, ops) && refuse_at_once(req, NVME_SC_INTERNAL);
}

/*
 * Runs in place of nvmet_req_init(), for a drive that is on, and keeps its contract. True
 * means that the request holds a reference to its queue, and that the transport is to fetch
 * the data and call req->execute. False means that it has been completed with an error.
 * This runs in the transport's context, and does not sleep.
 */
static bool wrap_req_init(NVMET_INIT_PARAMS)
{
	u16 status = check_as_nvmet(req->cmd, sq);
	bool accepted;

	if ((pass_to_nvmet(req->cmd, sq, status) && nvmet_can_delete(sq->ctrl)) ||
	    unlikely(!percpu_ref_tryget_live(&sq->ref))) {
		accepted = call_nvmet_req_init(req, cq, sq, ops);
		/* No tail call: the hook lets this through by its return address. */
		barrier();
		return accepted;
	}

	req->sq = sq;
	req->cq = NVMET_INIT_CQ;
	req->ops = ops;
	req->ns = NULL;
	req->sg = NULL;
	req->sg_cnt = 0;
	req->transfer_len = 0;
	req->metadata_sg = NULL;
	req->metadata_sg_cnt = 0;
	req->metadata_len = 0;
	req->error_loc = NVMET_NO_ERROR_LOC;
	req->error_slba = 0;
#ifdef HAVE_NVMET_REQ_PC_REF
	req->pc_ref = NULL;
#endif
	req->cqe->result.u64 = 0;
	req->cqe->sq_head = 0;
	req->cqe->status = 0;
	if (unlikely(!nvmet_can_delete(sq->ctrl)))
		return refuse_transport(req);
	if (unlikely(status)) {
		to_cloud_req(req)->status = status;
		req->execute = execute_refusal;
		return true;
	}
	req->execute = sq->qid ? cloud_link_execute_io : cloud_link_execute_admin;

	/* Traffic counts as a Keep Alive. Test first, so that queues can share the cache line. */
	if (!sq->ctrl->reset_tbkas)
		sq->ctrl->reset_tbkas = true;
	return true;
}

static void notrace on_req_init(unsigned long ip, unsigned long parent_ip,
				struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	struct nvmet_sq *sq = (void *)ftrace_regs_get_argument(regs, NVMET_INIT_SQ_ARG);
	struct nvmet_req *req = (void *)ftrace_regs_get_argument(regs, 0);
	struct nvmet_ctrl *ctrl = READ_ONCE(sq->ctrl);
	typeof(wrap_req_init) *wrapper;

	if (!ctrl)
		return;
	guard(rcu)();
	if (cloud_subsys_find(ctrl->subsys))
		wrapper = wrap_req_init;
	else if (unlikely(!sq->qid) && cloud_offline_fails_log(req->cmd, ctrl->subsys))
		wrapper = wrap_req_init_off;
	else
		return;
	if (!within_module_mem_type(parent_ip, THIS_MODULE, MOD_TEXT))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)wrapper);
}

static void notrace on_sq_destroy(unsigned long ip, unsigned long parent_ip,
				  struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	struct nvmet_sq *sq = (void *)ftrace_regs_get_argument(regs, 0);
	struct nvmet_ctrl *ctrl = READ_ONCE(sq->ctrl);

	if (!ctrl || within_module(parent_ip, THIS_MODULE))
		return;
	guard(rcu)();
	if (cloud_subsys_find(ctrl->subsys) && nvmet_can_delete(ctrl))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)cloud_link_destroy_queue);
}

/* Without DNR, a Linux host keeps its controller and tries again. */
static void defer_connect(struct nvmet_req *req)
{
	nvmet_req_complete(req, NVME_SC_CONNECT_CTRL_BUSY);
}

static void notrace on_connect(unsigned long ip, unsigned long parent_ip,
			       struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	guard(rcu)();
	if (cloud_offline_defers((void *)ftrace_regs_get_argument(regs, 0)))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)defer_connect);
}

static struct ftrace_ops req_init_hook, sq_destroy_hook, connect_hook;

static int hook(struct ftrace_ops *ops, void *function, ftrace_func_t callback)
{
	int err;

	/* ftrace_free_filter() has left dangling pointers in it. */
	*ops = (struct ftrace_ops){ .func = callback, .flags = HOOK_FLAGS };
	err = ftrace_set_filter_ip(ops, (unsigned long)function, 0, 1);
	if (!err)
		err = register_ftrace_function(ops);
	if (err)
		ftrace_free_filter(ops);
	return err;
}

static void unhook(struct ftrace_ops *ops)
{
	unregister_ftrace_function(ops);
	ftrace_free_filter(ops);
}

static int hook_all(void)
{
	int err;

	err = hook(&sq_destroy_hook, nvmet_sq_destroy, on_sq_destroy);
	if (err)
		return err;
	err = hook(&req_init_hook, nvmet_req_init, on_req_init);
	if (!err) {
		err = cloud_ana_hook(HOOK_FLAGS & ~FTRACE_OPS_FL_IPMODIFY);
		if (err)
			unhook(&req_init_hook);
	}
	if (err)
		unhook(&sq_destroy_hook);
	return err;
}

/* Count one more user of a hook, or else turn @err into a reason for the operator. */
static int count_user(unsigned int *users, int err, const char **why)
{
	if (!err)
		++*users;
	else if (err == -EBUSY)
		*why = "cannot hook nvmet: it is live-patched, or kernel.ftrace_enabled is 0";
	else if (err != -ENOMEM)
		*why = "cannot hook nvmet: ftrace is off, locked down or cannot trace it";
	return err;
}

/* Take a reference to the main hooks and ana.c's. Without any, nvmet runs untouched. It sleeps. */
int cloud_hooks_get(const char **why)
{
	guard(mutex)(&hooks_lock);
	return count_user(&hooks_users, hooks_users ? 0 : hook_all(), why);
}

void cloud_hooks_put(void)
{
	guard(mutex)(&hooks_lock);
	if (--hooks_users)
		return;
	cloud_ana_unhook();
	unhook(&req_init_hook);
	unhook(&sq_destroy_hook);
}

/* Learn how the running nvmet behaves. Call this before a subsystem is served. */
int cloud_hooks_probe(struct nvmet_subsys *subsys, const char **why)
{
	int err;

	guard(mutex)(&hooks_lock);
	err = probed ? 0 : cloud_nvmet_probe(subsys, &io_needs_auth);
	probed = !err;
	if (err)
		*why = "this nvmet does not parse commands as expected";
	return err;
}

/* Take a reference to the Connect hook, as each drive with when_off=wait does. */
int cloud_connect_hook_get(const char **why)
{
	void *handler;
	int err = 0;

	guard(mutex)(&hooks_lock);
	if (!connect_hook_users) {
		handler = cloud_nvmet_connect_handler();
		err = handler ? hook(&connect_hook, handler, on_connect) : -ENOMEM;
	}
	return count_user(&connect_hook_users, err, why);
}

void cloud_connect_hook_put(void)
{
	guard(mutex)(&hooks_lock);
	if (!--connect_hook_users)
		unhook(&connect_hook);
}

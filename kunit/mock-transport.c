// SPDX-License-Identifier: GPL-2.0
/*
 * Stands in for pci-epf, which needs hardware. While this module is loaded, a controller
 * that is sent the command MOCK_OPCODE loses its transport's delete_ctrl. For the tests only:
 * disconnect such a controller before unloading this.
 */
#include <linux/ftrace.h>
#include <linux/module.h>

#include "request/nvmet.h"

#define MOCK_OPCODE	0xfc

static struct nvmet_fabrics_ops without_delete;

static void notrace on_req_init(unsigned long ip, unsigned long parent_ip,
				struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	struct nvmet_sq *sq = (void *)ftrace_regs_get_argument(regs, NVMET_INIT_SQ_ARG);
	struct nvmet_req *req = (void *)ftrace_regs_get_argument(regs, 0);

	if (!sq->ctrl || sq->qid || req->cmd->common.opcode != MOCK_OPCODE)
		return;
	without_delete = *sq->ctrl->ops;
	without_delete.delete_ctrl = NULL;
	sq->ctrl->ops = &without_delete;
}

static struct ftrace_ops hook = { .func = on_req_init, .flags = FTRACE_OPS_FL_SAVE_REGS };

static int __init mock_init(void)
{
	return ftrace_set_filter_ip(&hook, (unsigned long)nvmet_req_init, 0, 1) ?:
	       register_ftrace_function(&hook);
}

static void __exit mock_exit(void)
{
	unregister_ftrace_function(&hook);
	ftrace_free_filter(&hook);
}

module_init(mock_init);
module_exit(mock_exit);

MODULE_DESCRIPTION("An nvmet transport without delete_ctrl, for the tests of nvmet-cloud");
MODULE_LICENSE("GPL");

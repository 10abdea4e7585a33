// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that the operator has changed an ANA state of a port. Commands read the states
 * from the port itself, so this is only for the event that tells hosts. nvmet does not export
 * the function that sends its own, so that is traced by name. It is not redirected.
 */
#include <linux/ftrace.h>

#include "link.h"

static void notrace on_port_change(unsigned long ip, unsigned long parent_ip,
				   struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	const struct nvmet_port *port = (void *)ftrace_regs_get_argument(regs, 0);
	struct cloud_link *link;
	int bucket;

	guard(rcu)();
	hash_for_each_rcu(cloud_links, bucket, link, node)
		if (link->port == port)
			queue_work(cloud_admin_wq, &link->ana_changed);
}

void cloud_ana_changed_work(struct work_struct *work)
{
	struct cloud_link *link = container_of(work, struct cloud_link, ana_changed);

	guard(cloud)(link->ctrl.drive);
	cloud_events_ana(&link->ctrl);
}

static struct ftrace_ops port_hook;

int cloud_ana_hook(unsigned long flags)
{
	unsigned char name[] = "nvmet_port_send_ana_event";
	int err;

	port_hook = (struct ftrace_ops){ .func = on_port_change, .flags = flags };
	err = ftrace_set_filter(&port_hook, name, sizeof(name) - 1, 1);
	if (!err)
		err = register_ftrace_function(&port_hook);
	if (err)
		ftrace_free_filter(&port_hook);
	return err;
}

void cloud_ana_unhook(void)
{
	unregister_ftrace_function(&port_hook);
	ftrace_free_filter(&port_hook);
}

// SPDX-License-Identifier: GPL-2.0
/* nvmet-cloud: an nvmet subsystem that behaves as an OCP Cloud SSD. */
#include <linux/module.h>

#include "attach/attach.h"
#include "configfs/configfs.h"
#include "workqueues.h"

static int __init cloud_init(void)
{
	int err;

	err = cloud_workqueues_create();
	if (err)
		return err;
	err = cloud_configfs_register();
	if (err)
		cloud_workqueues_destroy();
	return err;
}

/* Each drive's folder holds the module, so there are none. */
static void __exit cloud_exit(void)
{
	cloud_configfs_unregister();
	cloud_workqueues_destroy();
	cloud_attach_exit();
}

module_init(cloud_init);
module_exit(cloud_exit);

MODULE_DESCRIPTION("NVMe target subsystems that behave as OCP Cloud SSDs");
MODULE_LICENSE("GPL");
MODULE_VERSION("0.1.0");

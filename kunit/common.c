// SPDX-License-Identifier: GPL-2.0
/* KUnit tests of model/, in a module of their own. */
#include <linux/module.h>
#include <linux/slab.h>

#include "common.h"

void *test_zalloc(struct kunit *test, size_t size)
{
	void *memory = kunit_kzalloc(test, size, GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, memory);
	return memory;
}

static void release(void *s)
{
	cloud_state_release(s, NULL);
}

struct cloud_state *test_empty_state(struct kunit *test)
{
	struct cloud_state *s = test_zalloc(test, sizeof(*s));

	cloud_state_init(s);
	KUNIT_ASSERT_EQ(test, kunit_add_action_or_reset(test, release, s), 0);
	return s;
}

/* A new drive with 512-byte blocks, powered on at 35 degrees */
struct cloud_state *test_drive(struct kunit *test)
{
	const struct cloud_factory factory = { .capacity = TEST_CAPACITY, .block_size = SZ_512 };
	struct cloud_state *s = test_empty_state(test);

	KUNIT_ASSERT_EQ(test, cloud_state_manufacture(s, &factory), 0);
	cloud_thermal_set(s, 35);
	cloud_state_power_on(s, 0);
	return s;
}

/* There is no snapshot here that would free the layout. */
void test_delete_namespace(struct cloud_state *s, u32 nsid)
{
	kvfree(cloud_ns_layout(s, nsid));
	cloud_ns_delete(s, nsid);
}

MODULE_DESCRIPTION("KUnit tests of nvmet-cloud");
MODULE_LICENSE("GPL");

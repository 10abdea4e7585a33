/* SPDX-License-Identifier: GPL-2.0 */
/* What the KUnit suites share. */
#ifndef _CLOUD_KUNIT_H
#define _CLOUD_KUNIT_H

#include <kunit/test.h>

#include "model/state.h"

#define TEST_CAPACITY	SZ_1G

void *test_zalloc(struct kunit *test, size_t size);
struct cloud_state *test_empty_state(struct kunit *test);
struct cloud_state *test_drive(struct kunit *test);
void test_delete_namespace(struct cloud_state *s, u32 nsid);

#endif /* _CLOUD_KUNIT_H */

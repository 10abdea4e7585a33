// SPDX-License-Identifier: GPL-2.0
/*
 * One walk over the state both writes and reads it, so the two cannot differ.
 * Each number states its greatest value, and reading enforces that.
 */
#include <linux/slab.h>

#include "codec.h"
#include "state.h"

struct codec {
	const u8	*in;	/* reading */
	u8		*out;	/* writing; with neither, measuring */
	size_t		size;
	size_t		at;
	int		err;
};

static void require(struct codec *c, bool valid)
{
	if (c->in && !valid && !c->err)
		c->err = -EUCLEAN;
}

/* After an error nothing more is read, so the fields stay within bounds. */
static void bytes(struct codec *c, void *field, size_t size)
{
	require(c, size <= c->size - c->at);
	if (c->err)
		return;
	if (c->in)
		memcpy(field, c->in + c->at, size);
	else if (c->out)
		memcpy(c->out + c->at, field, size);
	c->at += size;
}

static u64 number(struct codec *c, u64 value, size_t size, u64 max)
{
	__le64 wire = cpu_to_le64(value);

	bytes(c, &wire, size);
	require(c, le64_to_cpu(wire) <= max);
	return c->err ? value : le64_to_cpu(wire);
}

#define UP_TO(c, field, max)	((field) = number(c, field, sizeof(field), max))
#define NUMBER(c, field)	UP_TO(c, field, U64_MAX)
#define FLAG(c, field)		UP_TO(c, field, 1)
#define BYTES(c, field)		bytes(c, &(field), sizeof(field))

static void *allocate(struct codec *c, size_t size)
{
	void *blob = c->err ? NULL : kvzalloc(size, GFP_KERNEL);

	if (!blob && !c->err)
		c->err = -ENOMEM;
	return blob;
}

/* A flag that says whether the blob is there; reading allocates it. */
static void *optional(struct codec *c, void *blob, size_t size)
{
	return number(c, !!blob, 1, 1) && c->in ? allocate(c, size) : blob;
}

static void health(struct codec *c, struct cloud_health *h)
{
	int i;

	for (i = 0; i < CLOUD_H_FIELDS; i++) {
		UP_TO(c, h->value[i], cloud_health_max(i));
		require(c, h->value[i] >= cloud_health_min(i));
		NUMBER(c, h->part[i]);
	}
	NUMBER(c, h->noted_warnings);
}

static void features(struct codec *c, struct cloud_features *f)
{
	int i;

	for (i = 0; i < CLOUD_F_SLOTS; i++) {
		NUMBER(c, f->value[CLOUD_DEFAULT][i]);
		NUMBER(c, f->value[CLOUD_SAVED][i]);
	}
}

static void image(struct codec *c, struct cloud_fw_image *i)
{
	BYTES(c, i->revision);
	NUMBER(c, i->security_version);
	UP_TO(c, i->key, CLOUD_FW_KEYS);
}

static void firmware(struct codec *c, struct cloud_firmware *fw, struct cloud_key **key)
{
	int i;

	for (i = 0; i < CLOUD_FW_SLOTS; i++)
		image(c, &fw->slot[i]);
	image(c, &fw->running);
	UP_TO(c, fw->active, CLOUD_FW_SLOTS);
	UP_TO(c, fw->next, CLOUD_FW_SLOTS);
	UP_TO(c, fw->next_action, CLOUD_FW_ACTIVATE_NOW);
	UP_TO(c, fw->last_written, CLOUD_FW_SLOTS);
	require(c, fw->active && fw->last_written);
	NUMBER(c, fw->revoked);
	FLAG(c, fw->locked);
	BYTES(c, fw->history);
	UP_TO(c, fw->history_valid, OCP_FW_HISTORY_ENTRIES);
	UP_TO(c, fw->history_next, OCP_FW_HISTORY_ENTRIES - 1);
	NUMBER(c, fw->activations);
	NUMBER(c, fw->last_entry_ms);

	for (i = 0; i < CLOUD_FW_KEYS; i++) {
		key[i] = optional(c, key[i], sizeof(**key));
		if (!key[i])
			continue;
		UP_TO(c, key[i]->size, sizeof(key[i]->der));
		bytes(c, key[i]->der, key[i]->size);
	}
}

static void layout(struct codec *c, struct cloud_layout **slot, u64 capacity, u32 *budget)
{
	u32 i, nr = number(c, *slot ? (*slot)->nr : 0, sizeof(nr), *budget);
	u64 offset = 0;

	require(c, nr);
	*budget -= nr;
	if (c->in)
		*slot = allocate(c, struct_size(*slot, extent, nr));
	if (!*slot)
		return;

	for (i = 0; i < nr; i++) {
		struct cloud_extent e = (*slot)->extent[i];

		UP_TO(c, e.start, capacity);
		UP_TO(c, e.size, capacity - e.start);
		require(c, e.size && IS_ALIGNED(e.size, SZ_512) &&
			IS_ALIGNED(e.start | offset, CLOUD_UNIT));
		e.offset = offset;
		offset += e.size;
		if (c->in)
			(*slot)->extent[i] = e;
	}
	if (c->in) {
		(*slot)->nr = nr;
		(*slot)->size = offset;
	}
}

static void namespaces(struct codec *c, struct cloud_state *s)
{
	struct cloud_nstable *t = &s->table;
	u32 i, budget = CLOUD_EXTENTS;
	u64 hosts = 0;

	NUMBER(c, t->allocated);
	NUMBER(c, t->wiped);
	NUMBER(c, t->formatting);
	FLAG(c, t->formatting_free);
	require(c, !((t->wiped | t->formatting) & ~t->allocated));

	cloud_for_each_ns(nsid, t->allocated) {
		struct cloud_ns_info *ns = cloud_ns(s, nsid);

		NUMBER(c, ns->lba_shift);
		require(c, ns->lba_shift == ilog2(SZ_512) || ns->lba_shift == ilog2(SZ_4K));
		FLAG(c, ns->shared);
		FLAG(c, ns->everyone);
		NUMBER(c, ns->hosts);
		BYTES(c, ns->eui64);
		BYTES(c, ns->nguid);
		BYTES(c, ns->uuid);
		layout(c, &cloud_ns_layout(s, nsid), s->capacity, &budget);
		hosts |= ns->hosts;
	}
	for (i = 0; i < CLOUD_HOSTS; i++)
		if (hosts & BIT_ULL(i))
			bytes(c, t->host[i], sizeof(t->host[i]) - 1);
}

static void faults(struct codec *c, struct cloud_faults *f)
{
	int i;

	UP_TO(c, f->nr, CLOUD_FAULTS);
	for (i = 0; i < f->nr; i++) {
		UP_TO(c, f->range[i].nsid, CLOUD_NAMESPACES);
		NUMBER(c, f->range[i].slba);
		NUMBER(c, f->range[i].end);
		UP_TO(c, f->range[i].delay_ms, CLOUD_FAULT_MAX_MS);
		require(c, f->range[i].slba < f->range[i].end);
	}
}

static void operations(struct codec *c, struct cloud_state *s)
{
	struct cloud_sanitize *z = &s->sanitize;
	struct cloud_selftest *t = &s->selftest;

	UP_TO(c, s->panic.type, CLOUD_PANIC_TYPES - 1);
	FLAG(c, s->panic.degraded);
	NUMBER(c, s->panic.unformatted);
	NUMBER(c, s->panic.unerased);

	UP_TO(c, z->status, CLOUD_SANITIZE_FAILED);
	UP_TO(c, z->passes_done, 16);
	FLAG(c, z->failure_mode);
	FLAG(c, z->pristine);
	NUMBER(c, z->cdw10);
	NUMBER(c, z->pattern);
	UP_TO(c, z->cursor, s->capacity - 1);
	require(c, IS_ALIGNED(z->cursor, CLOUD_UNIT));

	UP_TO(c, t->running, CLOUD_SELFTEST_EXTENDED);
	NUMBER(c, t->namespaces);
	NUMBER(c, t->remaining);
	UP_TO(c, t->cursor, s->capacity);
	UP_TO(c, t->nr_results, CLOUD_SELFTEST_RESULTS);
	BYTES(c, t->result);
	require(c, IS_ALIGNED(t->cursor, CLOUD_UNIT));
	require(c, !t->running || !((t->namespaces | t->remaining) & ~s->table.allocated));
}

static void journal(struct codec *c, struct cloud_journal *j, struct cloud_telemetry **capture)
{
	int i;

	NUMBER(c, j->nr_events);
	BYTES(c, j->event);
	NUMBER(c, j->reason);
	FLAG(c, j->available);
	for (i = 0; i < CLOUD_CAPTURES; i++) {
		NUMBER(c, j->generation[i]);
		capture[i] = optional(c, capture[i], sizeof(**capture));
		if (capture[i])
			BYTES(c, *capture[i]);
	}
}

static void attributes(struct codec *c, struct tp4077_vendor **attr)
{
	int i;

	for (i = 0; i < TP4077_VENDOR_ATTRS; i++) {
		attr[i] = optional(c, attr[i], sizeof(**attr));
		if (!attr[i])
			continue;
		BYTES(c, *attr[i]);
		require(c, le16_to_cpu(attr[i]->length) <= sizeof(attr[i]->data));
	}
}

static void walk(struct codec *c, struct cloud_state *s)
{
	UP_TO(c, s->capacity, CLOUD_MAX_CAPACITY);
	NUMBER(c, s->block_size);
	require(c, s->capacity >= CLOUD_MIN_CAPACITY && IS_ALIGNED(s->capacity, SZ_512));
	require(c, s->block_size == SZ_512 || s->block_size == SZ_4K);
	FLAG(c, s->powered);
	health(c, &s->health);
	features(c, &s->features);
	NUMBER(c, s->perf.latency_ns);
	FLAG(c, s->perf.calibrated);
	FLAG(c, s->perf.overridden);
	UP_TO(c, s->perf.override, TP4077_BUCKETS);
	firmware(c, &s->firmware, s->blobs.key);
	namespaces(c, s);
	operations(c, s);
	faults(c, &s->faults);
	journal(c, &s->journal, s->blobs.capture);
	attributes(c, s->blobs.saved);
	attributes(c, s->blobs.preset);
}

/* Returns the size. With @bytes NULL, it only measures. */
size_t cloud_state_encode(const struct cloud_state *s, void *bytes)
{
	struct codec c = { .out = bytes };

	/* The walk assigns each field the value that it has. */
	walk(&c, (struct cloud_state *)s);
	return c.at;
}

/* @s owns no blobs. After an error it is as cloud_state_init() leaves it. */
int cloud_state_decode(struct cloud_state *s, const void *bytes, size_t size)
{
	struct codec c = { .in = bytes, .size = size };
	struct cloud_layout *gaps;

	cloud_state_init(s);
	walk(&c, s);
	require(&c, c.at == size);
	if (!c.err) {
		gaps = cloud_free_space(s);
		if (IS_ERR(gaps))
			c.err = PTR_ERR(gaps);
		else
			kvfree(gaps);
	}
	if (c.err) {
		cloud_state_release(s, NULL);
		cloud_state_init(s);
	}
	return c.err;
}

// SPDX-License-Identifier: GPL-2.0
/* Logs 02h, 09h and C0h. The caller passes a zeroed page. */
#include <linux/nvme.h>
#include <linux/unaligned.h>

#include "state.h"

#define ENDURANCE_UNIT		1000000000
#define ENDURANCE_WARNINGS	(NVME_SMART_CRIT_SPARE | NVME_SMART_CRIT_RELIABILITY | \
				 NVME_SMART_CRIT_MEDIA)

WIRE_SIZE(cloud_endurance_log, 512);

void cloud_smart_log(const struct cloud_state *s, struct nvme_smart_log *log)
{
	const struct cloud_health *h = &s->health;
	u16 kelvin = CLOUD_KELVIN(s->thermal.celsius);

	log->critical_warning = cloud_warnings(s);
	put_unaligned_le16(kelvin, log->temperature);
	log->avail_spare = cloud_health_get(s, CLOUD_H_available_spare);
	log->spare_thresh = h->available_spare_threshold;
	log->percent_used = h->percentage_used;
	put_unaligned_le64(h->data_units_read, log->data_units_read);
	put_unaligned_le64(h->data_units_written, log->data_units_written);
	put_unaligned_le64(h->host_read_commands, log->host_reads);
	put_unaligned_le64(h->host_write_commands, log->host_writes);
	put_unaligned_le64(h->controller_busy_time, log->ctrl_busy_time);
	put_unaligned_le64(h->power_cycles, log->power_cycles);
	put_unaligned_le64(h->power_on_hours, log->power_on_hours);
	put_unaligned_le64(h->unsafe_shutdowns, log->unsafe_shutdowns);
	put_unaligned_le64(h->media_errors, log->media_errors);
	put_unaligned_le64(h->error_log_entries, log->num_err_log_entries);
	log->warning_temp_time = cpu_to_le32(h->warning_temp_time);
	log->critical_comp_time = cpu_to_le32(h->critical_temp_time);
	log->temp_sensor[0] = cpu_to_le16(kelvin);	/* TRPT-1 */
	log->thm_temp1_trans_count = cpu_to_le32(h->throttle_events);
	log->thm_temp1_total_time = cpu_to_le32(h->throttle_time);
}

/* @n / @unit, rounded up, whatever their size */
static u64 units(u64 n, u32 unit)
{
	return n ? div_u64(n - 1, unit) + 1 : 0;
}

/*
 * Log 02h with one namespace's traffic in place of the drive's. The factory namespace has had
 * all of that, and so shows what the operator has set, too.
 */
void cloud_ns_smart_log(const struct cloud_state *s, u32 nsid, struct nvme_smart_log *log)
{
	const struct cloud_ns_traffic *t = &cloud_ns(s, nsid)->traffic;

	cloud_smart_log(s, log);
	if (cloud_ns_is_whole_drive(s, nsid))
		return;
	put_unaligned_le64(units(t->read_bytes, CLOUD_DATA_UNIT), log->data_units_read);
	put_unaligned_le64(units(t->written_bytes, CLOUD_DATA_UNIT), log->data_units_written);
	put_unaligned_le64(t->reads, log->host_reads);
	put_unaligned_le64(t->writes, log->host_writes);
}

static u64 endurance_units(u64 data_units)
{
	u32 rest;
	u64 whole = div_u64_rem(data_units, ENDURANCE_UNIT, &rest);

	return whole * CLOUD_DATA_UNIT + units((u64)rest * CLOUD_DATA_UNIT, ENDURANCE_UNIT);
}

void cloud_endurance_log(const struct cloud_state *s, struct cloud_endurance_log *log)
{
	const struct cloud_health *h = &s->health;

	log->critical_warning = cloud_warnings(s) & ENDURANCE_WARNINGS;
	log->available_spare = cloud_health_get(s, CLOUD_H_available_spare);
	log->spare_threshold = h->available_spare_threshold;
	log->percentage_used = h->percentage_used;
	put_unaligned_le64(units(h->endurance_estimate, ENDURANCE_UNIT), log->endurance_estimate);
	put_unaligned_le64(endurance_units(h->data_units_read), log->data_read);
	put_unaligned_le64(endurance_units(h->data_units_written), log->data_written);
	put_unaligned_le64(units(h->media_bytes_written, ENDURANCE_UNIT), log->media_written);
	put_unaligned_le64(h->host_read_commands, log->host_reads);
	put_unaligned_le64(h->host_write_commands, log->host_writes);
	put_unaligned_le64(h->media_errors, log->media_errors);
	put_unaligned_le64(h->error_log_entries, log->error_log_entries);
}

static void put_le(u8 *to, size_t size, u64 value)
{
	__le64 bytes = cpu_to_le64(value);

	memcpy(to, &bytes, size);
}

void cloud_ocp_smart_log(const struct cloud_state *s, u64 nuse, struct ocp_smart_log *log)
{
	const struct cloud_health *h = &s->health;

	log->media_written.lo = cpu_to_le64(h->media_bytes_written);
	log->media_read.lo = cpu_to_le64(h->media_bytes_read);
	put_le(log->bad_user.raw, sizeof(log->bad_user.raw), h->bad_user_blocks);
	log->bad_user.normalized = cpu_to_le16(h->bad_user_blocks_normalized);
	put_le(log->bad_system.raw, sizeof(log->bad_system.raw), h->bad_system_blocks);
	log->bad_system.normalized = cpu_to_le16(h->bad_system_blocks_normalized);
	log->xor_recoveries = cpu_to_le64(h->xor_recoveries);
	log->uncorrectable_reads = cpu_to_le64(h->uncorrectable_reads);
	log->soft_ecc_errors = cpu_to_le64(h->soft_ecc_errors);
	log->e2e_detected = cpu_to_le32(h->e2e_detected);
	log->e2e_corrected = cpu_to_le32(h->e2e_corrected);
	log->system_data_used = h->system_data_used;
	put_le(log->refresh_count, sizeof(log->refresh_count), h->refresh_count);
	log->max_erase_count = cpu_to_le32(h->max_erase_count);
	log->min_erase_count = cpu_to_le32(h->min_erase_count);
	log->throttle_events = min_t(u64, h->throttle_events, U8_MAX);
	log->throttle_status = s->thermal.throttle;
	log->pcie_errors = cpu_to_le64(h->pcie_correctable_errors);
	log->incomplete_shutdowns = cpu_to_le32(h->incomplete_shutdowns);
	log->free_blocks = h->free_blocks;
	log->capacitor_health = cpu_to_le16(cloud_health_get(s, CLOUD_H_plp_health));
	log->unaligned_io = cpu_to_le64(h->unaligned_writes);
	log->security_version = cpu_to_le64(s->firmware.running.security_version);
	log->nuse = cpu_to_le64(nuse);
	log->plp_starts.lo = cpu_to_le64(h->plp_starts);
	log->endurance_estimate.lo = cpu_to_le64(h->endurance_estimate);
	log->trailer = OCP_TRAILER(OCP_SMART, 2);
}

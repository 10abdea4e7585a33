# SPDX-License-Identifier: GPL-2.0
cloud := drivers/nvme/target/cloud

ccflags-y := -I$(src)/include -I$(src)/$(cloud) -I$(obj)

drive := $(addprefix $(cloud)/drive/, binding.o codec.o faults.o features.o \
	firmware.o fw-image.o fw-keys.o health.o latency.o map.o nstable.o panic.o \
	perf.o sanitize.o sections.o selftest.o smart.o smbus.o state.o \
	telemetry.o thermal.o)

ifdef KUNIT
obj-m := nvmet-cloud-kunit.o nvmet-cloud-mock.o
nvmet-cloud-kunit-y := $(drive) $(addprefix kunit/, binding.o codec.o common.o \
	faults.o firmware.o health.o map.o nstable.o panic.o perf.o state.o)
nvmet-cloud-mock-y := kunit/mock-transport.o

$(obj)/kunit/mock-transport.o: $(obj)/nvmet-layout.h
else
obj-m := nvmet-cloud.o
nvmet-cloud-y := $(drive) $(addprefix $(cloud)/, main.o power.o \
	$(addprefix attach/, backlog.o hooks.o link.o offline.o property.o \
		request.o subsys.o) \
	$(addprefix cmd/, admin.o erase.o features.o features-vendor.o firmware.o \
		identify.o io.o io-bio.o io-done.o io-sync.o \
		logs.o namespaces.o) \
	$(addprefix configfs/, drive.o faults.o firmware.o health.o perf.o \
		smbus.o value.o) \
	$(addprefix core/, bind.o calibrate.o ctrl.o drive.o erase.o errors.o \
		events.o jobs.o namespace.o save.o scrub.o) \
	$(addprefix media/, calibrator.o device.o fingerprint.o store.o \
		store-file.o store-map.o))

$(addprefix $(obj)/, $(nvmet-cloud-y)): $(obj)/nvmet-layout.h
endif

# The layouts of the target kernel's nvmet. Set NVMET_KO if it is not found,
# and NVME_LOOP_KO if the loop transport does not lie beside it.
quiet_cmd_probe = PROBE   $@
      cmd_probe = python3 $< $(abspath $(objtree)) $(KERNELRELEASE) \
			"$(NVMET_KO)" "$(NVME_LOOP_KO)" >$@

$(obj)/nvmet-layout.h: $(src)/scripts/probe-layout $(objtree)/Module.symvers FORCE
	$(call if_changed,probe)

targets += nvmet-layout.h
clean-files += nvmet-layout.h

# SPDX-License-Identifier: GPL-2.0
cloud := drivers/nvme/target/cloud

ccflags-y := -I$(src)/include -I$(src)/$(cloud) -I$(obj)

drive := $(addprefix $(cloud)/drive/, codec.o faults.o features.o firmware.o \
	fw-image.o fw-keys.o health.o latency.o map.o nstable.o panic.o perf.o \
	sanitize.o selftest.o smart.o smbus.o state.o telemetry.o thermal.o)

ifdef KUNIT
obj-m := nvmet-cloud-kunit.o
nvmet-cloud-kunit-y := $(drive) $(addprefix kunit/, codec.o common.o faults.o \
	firmware.o health.o map.o nstable.o panic.o perf.o)
else
obj-m := nvmet-cloud.o
nvmet-cloud-y := $(drive) $(addprefix $(cloud)/, main.o power.o \
	$(addprefix attach/, hooks.o link.o property.o request.o subsys.o) \
	$(addprefix cmd/, admin.o erase.o features.o features-vendor.o firmware.o \
		identify.o io.o io-sync.o logs.o namespaces.o) \
	$(addprefix configfs/, drive.o faults.o firmware.o health.o perf.o \
		smbus.o value.o) \
	$(addprefix core/, calibrate.o ctrl.o drive.o errors.o events.o jobs.o \
		namespace.o scrub.o) \
	$(addprefix media/, calibrator.o device.o store.o store-map.o))

$(addprefix $(obj)/, $(nvmet-cloud-y)): $(obj)/nvmet-layout.h
endif

# The layouts of the target kernel's nvmet. Set NVMET_KO if it is not found.
quiet_cmd_probe = PROBE   $@
      cmd_probe = python3 $< $(abspath $(objtree)) $(KERNELRELEASE) $(NVMET_KO) >$@

$(obj)/nvmet-layout.h: $(src)/scripts/probe-layout $(objtree)/Module.symvers FORCE
	$(call if_changed,probe)

targets += nvmet-layout.h
clean-files += nvmet-layout.h

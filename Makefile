# SPDX-License-Identifier: GPL-2.0
KDIR ?= /lib/modules/$(shell uname -r)/build

.PHONY: module demo check test lint clean

module:
	$(MAKE) -C $(KDIR) M=$(CURDIR) modules

demo:
	scripts/vm --timeout 600 -- scripts/demo

check: lint
	scripts/test --smoke lts

test:
	scripts/test

lint:
	scripts/lint

clean::
	$(MAKE) -C $(KDIR) M=$(CURDIR) clean

# The host tool, installation and packages; benchmarks and long runs
-include tools/*.mk scripts/*.mk

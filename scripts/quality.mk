# SPDX-License-Identifier: GPL-2.0
# BENCH and SOAK are the scripts' arguments: see their --help.
.PHONY: bench soak test-kernels

bench:
	scripts/bench $(BENCH)

soak:
	scripts/soak $(SOAK)

test-kernels:
	scripts/test-kernels

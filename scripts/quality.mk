# SPDX-License-Identifier: GPL-2.0
# BENCH and SOAK are the scripts' arguments: see their --help.
.PHONY: bench soak

bench:
	scripts/bench $(BENCH)

soak:
	scripts/soak $(SOAK)

# SPDX-License-Identifier: GPL-2.0
# make blktests BLKTESTS=CHECKOUT [KERNEL=lts] [PARTS="loop tcp rdma device"] [TESTS=...]
.PHONY: blktests
blktests:
	$(if $(BLKTESTS),,$(error Name a checkout of blktests: make blktests BLKTESTS=FOLDER))
	scripts/vm --kernel $(or $(KERNEL),lts) --share "$(BLKTESTS)" $(VM_OPTIONS) -- \
		scripts/blktests "$$(realpath "$(BLKTESTS)")" \
		"$(or $(PARTS),loop tcp rdma device)" $(TESTS)

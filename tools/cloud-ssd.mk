# SPDX-License-Identifier: GPL-2.0
# "make tools" builds the host's tool, ./cloud-ssd. It needs libnvme 1.3 or
# later (libnvme-dev), and no kernel headers.
CLOUD_SSD_FLAGS = -std=gnu2x -D_GNU_SOURCE -Iinclude -O2 -Wall -Wextra -Wshadow \
	-Wformat=2 $(CPPFLAGS) $(CFLAGS) $(LDFLAGS)

.PHONY: tools clean-tools
tools: cloud-ssd

cloud-ssd: $(wildcard tools/cloud-ssd/*.[ch] include/*.h) tools/cloud-ssd.mk
	$(CC) $(CLOUD_SSD_FLAGS) -o $@ $(filter %.c,$^) -lnvme

clean:: clean-tools
clean-tools:
	rm -f cloud-ssd

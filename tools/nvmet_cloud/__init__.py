# SPDX-License-Identifier: GPL-2.0
"""The target-side tool of nvmet-cloud."""

# SPDX-License-Identifier: GPL-2.0
"""The target-side tool of nvmet-cloud."""
VERSION = "0.1.0"

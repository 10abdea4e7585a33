# SPDX-License-Identifier: GPL-2.0
"""The commands. For a command NAME, NAME_options(parser) declares its
arguments and NAME_command(args) runs it."""

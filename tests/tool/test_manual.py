# SPDX-License-Identifier: GPL-2.0
"""nvmet-cloud's manual and completion keep up with its commands."""
import re

import pytest

from harness.rig import sh
from harness.tool import TOOLS, Tool, cli

pytestmark = pytest.mark.kernels("lts")


@pytest.fixture
def tool(rig):
    return Tool(rig)


COMPLETE = r"""
. /usr/share/bash-completion/bash_completion
. "$1/nvmet-cloud.bash"
answers=$2
nvmet-cloud() { cat "$answers/$*"; }
for COMP_LINE in "${@:3}"; do
    read -ra COMP_WORDS <<<"$COMP_LINE"
    [[ $COMP_LINE != *' ' ]] || COMP_WORDS+=('')
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1)) COMP_POINT=${#COMP_LINE} COMPREPLY=()
    _nvmet_cloud
    echo "${COMPREPLY[*]}"
done
"""


def test_the_man_page_has_every_command_and_option():
    page = (TOOLS / "nvmet-cloud.8").read_text().replace("\\-", "-")
    common = page[page.index(".SH OPTIONS"):page.index(".SH COMMANDS")]
    for name in cli.COMMANDS:
        text = common + "".join(re.findall(
            rf"^\.SS {name}\b.*?(?=^\.S[SH] )", page, re.M | re.S))
        assert f".SS {name}" in text
        for action in cli.parser_for(name)._actions:
            for option in action.option_strings:
                assert option in text, (name, option)


def test_completion_knows_which_options_take_a_value():
    script = (TOOLS / "nvmet-cloud.bash").read_text()
    assert set(re.search(r"valued='(.*?)'", script, re.S)[1].split()) == {
        option for name in cli.COMMANDS
        for action in cli.parser_for(name)._actions if action.nargs != 0
        for option in action.option_strings}


def test_completion_offers_commands_options_drives_and_keys(rig, tool):
    tool.create()
    # The tool's real answers, recorded, since starting it is slow here
    for words in ("--help", "create --help", "list --names", "play --list",
                  "show disk --keys"):
        (rig.folder / words).write_text(tool(*words.split()))
    expected = {
        "re": "recover restore",
        "create --al": "--allow --allow-any",
        "create --size 1G x --transport r": "rdma",
        "--json show ": "disk",
        "set disk temp": "temperature=",
        "show disk faults/n": "faults/notify",
        "play failed-f": "failed-fan",
        "play --speed 2 failed-fan d": "disk",
        "inject disk nand": "nand_hang nand_corruption",
        "power-cycle disk s": "sudden",
    }
    done = sh(["bash", "-c", COMPLETE, "bash", TOOLS, rig.folder,
               *(f"nvmet-cloud {line}" for line in expected)])
    assert done.stdout.splitlines() == list(expected.values()), done.stderr

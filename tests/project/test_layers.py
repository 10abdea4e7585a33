# SPDX-License-Identifier: GPL-2.0
"""scripts/check-layers, on small trees that each break one rule."""
import shutil
from pathlib import Path

import pytest

from harness.rig import sh

pytestmark = pytest.mark.kernels("lts")
SCRIPT = Path(__file__).parents[2] / "scripts/check-layers"
MODULE, TOOL = "drivers/nvme/target/cloud", "tools/cloud-ssd"


def function(name, body=""):
    return f"void {name}(void)\n{{\n\t{body}\n}}\n"


SOUND = {
    f"{MODULE}/io/io.h": '#include "core/drive.h"\n',
    f"{MODULE}/io/bio.c": function("upper", "lower();"),
    f"{MODULE}/core/drive.h": "/* upper() calls this. */\n",
    f"{MODULE}/core/drive.c": function("lower"),
    f"{TOOL}/main.c": function("parse", "show();"),
    f"{TOOL}/show.c": function("show"),
}


@pytest.mark.parametrize("file, text, complaint", [
    (f"{MODULE}/core/more.c", function("more", "lower();"), None),
    (f"{MODULE}/core/more.c", '\n#include "io/io.h"\n',
     "core/more.c:2: io/io.h goes up, from core to io"),
    (f"{MODULE}/core/more.c", function("more", "upper();"),
     "core/more.c:3: upper goes up, from core to io"),
    (f"{MODULE}/core/more.c", "struct nvmet_req *req;\n", "struct nvmet_req"),
    (f"{MODULE}/attic/more.c", "", "none of the layers"),
    (f"{TOOL}/show.c", function("show", "parse();"), "in a circle"),
], ids=["down", "include", "call", "nvmet", "stray", "circle"])
def test_what_goes_up_is_named(tmp_path, file, text, complaint):
    for name, content in {**SOUND, file: text, "scripts/x": ""}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    done = sh([shutil.copy(SCRIPT, tmp_path / "scripts")], check=False)
    assert done.returncode == bool(complaint)
    assert complaint in done.stderr if complaint else not done.stderr

# SPDX-License-Identifier: GPL-2.0
"""Runs cloud-ssd. Whatever a drive said, its output must be printable ASCII,
and a failure must print a message and no report."""
import json
import re

from .rig import sh


def run(*args, status=0):
    done = sh(["cloud-ssd", *map(str, args)], check=False)
    assert done.returncode == status, done.stdout + done.stderr
    assert not re.search(r"[^\n -~]", done.stdout + done.stderr)
    assert bool(done.stdout) == (not status) == (not done.stderr)
    return done.stdout + done.stderr


def report(*args):
    return json.loads(run(*args, "--json"))


def failure(*args):
    return run(*args, status=1)


def fields(text):
    """The "NAME : VALUE" lines of a text report."""
    return dict(re.findall(r"^ *(\S.*?) +: (.*)$", text, re.M))


def cells(text):
    """The lines of a text table, split into columns."""
    return [re.split(" {2,}", line) for line in text.splitlines()]

# SPDX-License-Identifier: GPL-2.0
"""All that reaches the terminal passes through here, and is escaped."""
import contextlib
import errno
import os
import sys
from collections.abc import Iterable, Sequence

MAX_MESSAGE = 1000


def shorten(text: str) -> str:
    """A message may quote a value from a file, which can be of any length."""
    if len(text) <= MAX_MESSAGE:
        return text
    return f"{text[:MAX_MESSAGE // 2]}...{text[5 - MAX_MESSAGE // 2:]}"


class Error(Exception):
    """What went wrong, and what the user can do about it."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        self.cause, self.remedy = shorten(cause), shorten(remedy)
        super().__init__(self.cause)

    def within(self, place: str) -> "Error":
        return Error(f"{place}: {self.cause}", self.remedy)

    def report(self) -> None:
        note(self.cause)
        if self.remedy:
            print(f"  {escape(self.remedy)}", file=sys.stderr)

    def as_json(self) -> dict[str, object]:
        return {"error": self.cause, "remedy": self.remedy}


def explain(problem: Error | OSError) -> Error:
    if isinstance(problem, Error):
        return problem
    remedy = ""
    if isinstance(problem, PermissionError) and os.geteuid():
        remedy = "Run this as root."
    elif problem.errno in (errno.ENOENT, errno.ENOTDIR, errno.EISDIR):
        remedy = "Check the path."
    elif problem.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Make room on that file system."
    place = f"{problem.filename}: " if problem.filename else ""
    return Error(f"{place}{problem.strerror or problem}", remedy)


def escape(text: str) -> str:
    """Spell out control characters, and whatever else is not plainly seen."""
    return "".join(
        c if c.isprintable() else
        "".join(f"\\x{byte:02x}" for byte in c.encode(
            errors="surrogateescape" if "\udc80" <= c <= "\udcff" else
            "surrogatepass"))
        for c in text)


def say(line: str = "") -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(escape(line).encode(encoding, "backslashreplace").decode(encoding),
          flush=True)


def note(line: str) -> None:
    # A lost terminal must not fail the step that has something to say.
    with contextlib.suppress(OSError):
        print(f"nvmet-cloud: {escape(line)}", file=sys.stderr, flush=True)


def listed(items: list[str]) -> str:
    more = f" and {len(items) - 4} more" if len(items) > 4 else ""
    return ", ".join(items[:4]) + more


def emit(document: object, indent: int | None = 2) -> None:
    import json
    print(json.dumps(document, indent=indent), flush=True)


def table(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    cells = [["-" if cell is None or cell == "" else escape(str(cell))
              for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        say(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def confirm(consequence: str, yes: bool) -> None:
    """Return only if the user accepts the consequence."""
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise Error(consequence, "Nothing was changed. Add --yes to go on.")
    print(f"{escape(consequence)}. Go on? [y/N] ", end="", file=sys.stderr,
          flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise Error("nothing was changed")

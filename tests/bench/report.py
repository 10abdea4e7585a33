# SPDX-License-Identifier: GPL-2.0
"""Tables in Markdown, printed a row at a time."""


class Table:
    def __init__(self, title, *columns):
        self.widths = [max(len(columns[0]), 24),
                       *(max(len(name), 7) for name in columns[1:])]
        print(f"\n{title}\n")
        self.row(*columns)
        self.row(*("-" * width for width in self.widths))

    def row(self, name, *cells):
        """A float is a ratio; an integer is a count."""
        def text(cell):
            if isinstance(cell, str):
                return cell
            return f"{cell:.3f}" if isinstance(cell, float) else f"{cell:,}"

        padded = [text(cell).rjust(width)
                  for cell, width in zip(cells, self.widths[1:], strict=True)]
        print("|", " | ".join([name.ljust(self.widths[0]), *padded]), "|")

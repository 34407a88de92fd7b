"""The progress bar and the warnings of a run, on standard error."""

from __future__ import annotations

import sys
from typing import Any

_BAR = "{percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s [{elapsed}<{remaining}]"


def printable(text: str) -> str:
    """On one line, and with no control character that a terminal would act on."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class Console:
    """Prints each warning once, as it appears in any of the watched lists."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}
        self._bar: Any = None
        self._start = 0.0

    @property
    def warnings(self) -> list[str]:
        return list(self._said)

    def warn(self, *sources: list[str]) -> None:
        for warning in (warning for source in sources for warning in source):
            if warning not in self._said:
                self._said[warning] = None
                write = print if self._bar is None else self._bar.write
                write(f"warning: {printable(warning)}", file=sys.stderr)

    def withdraw(self, warnings: set[str]) -> None:
        """They were printed, and a later one has since said it better."""
        self._said = {warning: None for warning in self._said if warning not in warnings}

    def open_bar(self, span: tuple[float, float]) -> None:
        """Show progress through the stamps `span`, if someone is watching."""
        if sys.stderr.isatty() and span[1] > span[0]:
            from tqdm import tqdm

            self._start = span[0]
            self._bar = tqdm(total=span[1] - span[0], bar_format=_BAR, leave=False)

    def advance(self, stamp: float) -> None:
        if self._bar is not None:
            # A bag's stamps need not be on the clock that it was recorded by.
            done = min(max(stamp - self._start, 0.0), self._bar.total)
            self._bar.update(done - self._bar.n)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

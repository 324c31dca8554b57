"""What the commands print: tables, strict JSON, and the live progress line."""

import shutil
import sys
import threading
import time
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, Self

from lpccmat.support.text import json_text


def print_json(value: Mapping[str, Any]) -> None:
    print(json_text(value))


def print_table(lines: Mapping[str, object]) -> None:
    width = max(map(len, lines), default=0)
    for name, value in lines.items():
        print(f"{name:{width}}  {value}")


def printable(name: str) -> str:
    """Return a name that cannot break its line or steer the terminal."""
    return name if name.isprintable() else repr(name)


def outward(bound: float, sense: str) -> str:
    """Return a bound to ten digits, rounded so that what is printed is still a bound."""
    rounding = ROUND_CEILING if sense == "max" else ROUND_FLOOR
    return f"{float(Context(prec=10, rounding=rounding).plus(Decimal(bound))):.10g}"


class ProgressLine:
    """On a terminal, keeps one line of standard error up to date with ``text`` and the time."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _show(self) -> None:
        start, width = time.perf_counter(), 0
        while not self._done.wait(0.2):
            line = f"{time.perf_counter() - start:6.1f} s  {self.text}"[: shutil.get_terminal_size().columns - 1]
            print(f"{line:{width}}\r", end="", file=sys.stderr, flush=True)
            width = len(line)
        print(f"\r{'':{width + 2}}\r" if width else "", end="", file=sys.stderr, flush=True)

"""The lines of an AMPL ``.nl`` text file, and the expressions among them that are linear."""

import math
from collections.abc import Iterable, Mapping

from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.models.factoring import ONE, Affine
from lpccmat.support.decimals import over, plus, times

PLUS, MINUS, TIMES, OVER, NEGATIVE, SUM = 0, 1, 2, 3, 16, 54
"""AMPL's numbers of the operations that can be linear."""

CUT_OFF = "the file ends early, so it may be cut off. Write it again."


class Lines:
    """Hands out the lines without their comments. ``number`` is that of the last."""

    def __init__(self, source: Source) -> None:
        texts = ((number, line.partition("#")[0].strip()) for number, line in source.lines())
        self.source, self.number, self._lines = source, 0, ((number, text) for number, text in texts if text)

    def error(self, message: str) -> FileError:
        return self.source.error(self.number, message)

    def next(self) -> str:
        """Return the next line, or nothing at the end."""
        self.number, text = next(self._lines, (self.number, ""))
        return text

    def take(self) -> str:
        if not (text := self.next()):
            raise self.error(CUT_OFF)
        return text

    def numbers(self, text: str, least: int, most: float | None = None) -> list[float]:
        """Return the numbers of a line, of which there must be ``least``, or from that to ``most``."""
        try:
            values = list(map(float, text.split())) if text.isascii() and "_" not in text else []
        except ValueError:
            values = []
        if not (least <= len(values) <= (most or least) and values) or any(map(math.isnan, values)):
            raise self.error(f"expected {least} number{'s' * (least != 1)}, but found {quoted(text)}; write it again.")
        return values

    def whole(self, value: float, limit: float, what: str) -> int:
        """Return a count or a position, which must be below the limit."""
        if not (0 <= value < limit and value.is_integer()):
            raise self.error(f"{value:g} is out of range for {what}; the file is damaged, so write it again.")
        return int(value)

    def expression(self, columns: int, defined: Mapping[int, Affine]) -> Affine | None:
        """Read an expression, which is in prefix form. Return nothing, and read no further, once it is nonlinear."""
        waiting: list[tuple[int, int, list[Affine]]] = []
        while True:
            text = self.take()
            value: Affine | None = None
            if text[0] == "o":
                operation = self.whole(self.numbers(text[1:], 1)[0], 100, "an operation")
                if operation not in (PLUS, MINUS, TIMES, OVER, NEGATIVE, SUM):
                    return None
                count = self.numbers(self.take(), 1)[0] if operation == SUM else 1.0 + (operation != NEGATIVE)
                waiting.append((operation, 1 + self.whole(count - 1, math.inf, "a sum"), []))
                continue
            if text[0] in "nls":
                value = {ONE: self.numbers(text[1:], 1)[0]}
            elif text[0] == "v":
                j = self.numbers(text[1:], 1)[0]
                value = defined[int(j)] if j in defined else {self.whole(j, columns, "a variable"): 1.0}
            elif text[0] not in "fh":
                raise self.error(f"expected a part of an expression, but found {quoted(text)}; write the file again.")
            while value is not None and waiting and len(waiting[-1][2]) + 1 == waiting[-1][1]:
                operation, _, operands = waiting.pop()
                value = _applied(operation, [*operands, value])
            if value is None or not waiting:
                return value
            waiting[-1][2].append(value)


def _applied(operation: int, operands: list[Affine]) -> Affine | None:
    weights = {MINUS: [1.0, -1.0], NEGATIVE: [-1.0]}.get(operation, [1.0] * len(operands))
    if operation in (TIMES, OVER):
        a, b = operands if operation == OVER or operands[1].keys() <= {ONE} else operands[::-1]
        if not b.keys() <= {ONE} or (operation == OVER and not b.get(ONE)):
            return None
        return {j: (times if operation == TIMES else over)(value, b.get(ONE, 0.0)) for j, value in a.items()}
    return weighted_sum(zip(weights, operands, strict=True))


def weighted_sum(parts: Iterable[tuple[float, Affine]]) -> Affine:
    total: Affine = {}
    for weight, operand in parts:
        for j, value in operand.items():
            total[j] = plus(total.get(j, 0.0), times(weight, value))
    return total

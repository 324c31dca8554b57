"""Gurobi's general constraints and CPLEX's piecewise-linear ones, as LP and MPS files both state them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.models.builder import Builder
from lpccmat.models.extremes import Extreme, add_extremes
from lpccmat.models.factoring import ONE, Affine
from lpccmat.models.piecewise import Piecewise, add_piecewise
from lpccmat.support.arrays import INFINITY
from lpccmat.support.decimals import Exact, plus, summed_matrix

LOGICAL = ("AND", "OR")
KINDS = ("ABS", "MAX", "MIN", "PWL", "NORM 1", "NORM INF", *LOGICAL)


@dataclass
class General:
    """``result = kind(operands, numbers)``. The numbers of ``PWL`` are x and y in turn, and CPLEX gives it ``slopes``.

    A ``PWL`` whose result is ``None`` is a term of the objective.
    """

    name: str
    kind: str
    line: int
    result: int | None = None
    operands: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    slopes: list[float] = field(default_factory=list)

    def error(self, source: Source, fault: str) -> FileError:
        return source.error(self.line, f"the general constraint {quoted(self.name)} {fault}")


def check_kind(general: General, source: Source) -> General:
    if general.kind not in KINDS:
        fault = f"is of the kind {quoted(general.kind)}, which is not piecewise linear or not known"
        raise general.error(source, f"{fault}. lpccmat takes {', '.join(KINDS)}.")
    return general


def add_general(builder: Builder, listed: Sequence[General], source: Source) -> None:
    for each in listed:
        _check(each, source)
    costs = [each for each in listed if each.result is None]
    for each, column in zip(costs, builder.add_columns([each.name for each in costs], -np.inf).tolist(), strict=True):
        each.result = column
        builder.add_cost(column, 1.0)
    linear, extremes, functions = _LinearRows(), list[Extreme](), list[Piecewise]()
    norms = [f"piece({each.name})" for each in listed if each.kind == "NORM 1" for _ in each.operands]
    sizes = iter(builder.add_columns(norms).tolist())
    for each in listed:
        name, kind, result, operands = each.name, each.kind, int(each.result or 0), each.operands
        if kind == "PWL":
            filled = bool(each.slopes) or "FICO Xpress" in source.text[:1000]  # as CPLEX and Xpress read a jump
            functions.append(Piecewise(name, operands[0], result, _points(each, builder, source), filled))
        elif kind in LOGICAL:
            way = 1.0 if kind == "AND" else -1.0
            for j in operands:
                linear.add(name, [(result, way), (j, -way)], -np.inf, 0.0)
            total = [(result, -way), *((j, way) for j in operands)]
            linear.add(name, total, -np.inf, (len(operands) - 1.0) * (kind == "AND"))
        elif kind == "NORM 1":
            own = [Extreme(name, next(sizes), 1, _both_signs([j])) for j in operands]
            linear.add(name, [(result, -1.0), *((size.result, 1.0) for size in own)], 0.0, 0.0)
            extremes += own
        elif kind in ("ABS", "NORM INF"):
            extremes.append(Extreme(name, result, 1, _both_signs(operands)))
        else:
            way = 1 if kind == "MAX" else -1
            constants: list[Affine] = [{ONE: value} for value in each.numbers if way * value > -INFINITY]
            columns: list[Affine] = [{j: 1.0} for j in operands]
            extremes.append(Extreme(name, result, int(way), columns + constants))
    linear.add_to(builder)
    add_extremes(builder, extremes)
    add_piecewise(builder, functions)


class _LinearRows:
    def __init__(self) -> None:
        self._names, self._entries, self._sides = list[str](), list[tuple[int, int, Exact]](), list[float]()

    def add(self, name: str, terms: Sequence[tuple[int, float]], lower: float, upper: float) -> None:
        self._entries += [(len(self._names), j, value) for j, value in terms]
        self._names.append(f"piece({name})")
        self._sides += [lower, upper]

    def add_to(self, builder: Builder) -> None:
        A = summed_matrix(self._entries, (len(self._names), builder.lower.size))
        builder.add_rows(self._names, A, self._sides[::2], self._sides[1::2])


def _both_signs(operands: Sequence[int]) -> list[Affine]:
    return [{j: sign} for j in operands for sign in (1.0, -1.0)]


def _check(general: General, source: Source) -> None:
    kind, count, numbers = general.kind, len(general.operands), [*general.numbers, *general.slopes]
    if kind in ("MAX", "MIN"):  # Gurobi writes a constant that is absent as an infinite one
        numbers = [value for value in numbers if not (value if kind == "MIN" else -value) >= INFINITY]
        count += len(numbers)
    elif numbers and kind != "PWL":
        raise general.error(source, f"has a number, and {kind} takes only variables; correct it.")
    if not all(abs(value) < INFINITY for value in numbers):
        raise general.error(source, "has a number that is not below 1e20 in size; correct it.")
    if count != 1 if kind in ("ABS", "PWL") else not count:
        wanted = "one" if kind in ("ABS", "PWL") else "at least one"
        raise general.error(source, f"has {count} operands, and {kind} takes {wanted}; correct it.")


def _points(general: General, builder: Builder, source: Source) -> list[tuple[Exact, Exact]]:
    """Return the points, with one more at each end if the function has slopes there."""
    xs, ys = general.numbers[::2], general.numbers[1::2]
    if len(xs) != len(ys) or len(xs) < (1 if general.slopes else 2):
        raise general.error(source, "has too few points, or one without its y; correct it.")
    if any(b < a for a, b in pairwise(xs)):
        raise general.error(source, "has points whose x falls; list them from left to right.")
    points: list[tuple[Exact, Exact]] = list(zip(xs, ys, strict=True))
    if general.slopes:
        before, after = general.slopes
        return [(plus(xs[0], -1.0), plus(ys[0], -before)), *points, (plus(xs[-1], 1.0), plus(ys[-1], after))]
    j = general.operands[0]
    if (xs[0] == xs[1] and builder.lower[j] < xs[0]) or (xs[-2] == xs[-1] and builder.upper[j] > xs[-1]):
        fault = "starts or ends with a jump, so it has no slope there; add a point beyond it"
        raise general.error(source, f"{fault}, or bound {quoted(builder.column_names[j])} at the jump.")
    return points

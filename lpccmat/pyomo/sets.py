"""SOS sets, from ``SOSConstraint`` components and from the suffixes ``sosno`` and ``ref``.

Variables with the same ``sosno`` are a set: of type 1 if it is positive, and of type 2 if it is negative. Their
``ref``, which is zero where it is missing, orders them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lpccmat.errors import LpccError


class OrderedSet(NamedTuple):
    order: int
    members: list[Any]


def read_sets(constraints: Sequence[Any], suffixes: Sequence[Any]) -> list[OrderedSet]:
    return [*map(_from_constraint, constraints), *_from_suffixes(suffixes)]


def states_sets(suffix: Any) -> bool:
    return suffix.local_name in ("sosno", "ref") and bool(suffix.export_enabled())


def _from_constraint(sos: Any) -> OrderedSet:
    if sos.level not in (1, 2):
        raise LpccError(f"the set {sos.name!r} is of type {sos.level}; restate it with types 1 and 2.")
    return OrderedSet(int(sos.level), [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])])


def _from_suffixes(suffixes: Sequence[Any]) -> Iterator[OrderedSet]:
    groups = defaultdict[float, list[Any]](list)
    for variable, number in _exported(suffixes, "sosno").values():
        if not number.is_integer():
            raise LpccError(f"the sosno of {variable.name!r} is {number}; give a whole number.")
        groups[number].append(variable)
    groups.pop(0, None)
    given = _exported(suffixes, "ref") if groups else {}
    for number, members in groups.items():
        weights = [given[id(variable)][1] if id(variable) in given else 0.0 for variable in members]
        if number < 0 and len(members) > 2 and len(set(weights)) < len(weights):
            raise LpccError(
                f"the SOS2 with sosno {number:g}, of which {members[0].name!r} is a member, has no order; give each "
                "member a different value in an export suffix named ref."
            )
        places = sorted(range(len(members)), key=weights.__getitem__)
        yield OrderedSet(1 if number > 0 else 2, [members[k] for k in places])


def _exported(suffixes: Sequence[Any], name: str) -> dict[int, tuple[Any, float]]:
    """Return the variables and their values in all export suffixes of this name, by the variable's ``id``.

    As in an ``.nl`` file, an outer block overrides an inner one, and a variable's own entry that of its whole ``Var``.
    """
    chosen = [suffix for suffix in suffixes if suffix.local_name == name and suffix.export_enabled()]
    entries = [entry for suffix in sorted(chosen, key=_depth)[::-1] for entry in _entries(suffix, suffix.name)]
    found = {}
    for key, number in sorted(entries, key=lambda entry: not entry[0].is_indexed()):
        for variable in key.values() if key.is_indexed() else (key,):
            found[id(variable)] = variable, number
    return found


def _entries(values: Any, name: str) -> Iterator[tuple[Any, float]]:
    from pyomo.environ import Var, value

    for key, given in values.items():
        if getattr(key, "ctype", None) is not Var:
            raise LpccError(f"the suffix {name!r} has an entry for {str(key)!r}, which is not a variable; remove it.")
        try:
            number = float(value(given, exception=False))
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise LpccError(f"the suffix {name!r} gives {key.name!r} the value {given!r}; give a finite number.")
        yield key, number


def _depth(component: Any) -> int:
    return 0 if (block := component.parent_block()) is None else 1 + _depth(block)

"""The ways to name a variable or give a conflict graph, reduced to positions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lpccmat.errors import LpccError, suggestion
from lpccmat.support.arrays import Ints, entry_rows, matrix


class Variables:
    """Finds the position of a column, or of another ``kind`` of thing, from its position or its name."""

    def __init__(self, names: Sequence[str], kind: str = "column") -> None:
        self.names, self._kind = names, kind

    @cached_property
    def _positions(self) -> dict[str, int | None]:
        uses = Counter(self.names)
        return {name: position if uses[name] == 1 else None for position, name in enumerate(self.names)}

    def position(self, variable: object, where: str) -> int:
        """Return the position, or refuse with a message that starts with ``where``."""
        if isinstance(variable, str):
            name = str(variable)
            if name not in self._positions:
                raise LpccError(f"{where} names {name!r}, which is not a {self._kind}.{suggestion(name, self.names)}")
            position = self._positions[name]
            if position is None:
                raise LpccError(f"{where} names {name!r}, which several {self._kind}s are called; give a position.")
            return position
        if isinstance(variable, bool) or not isinstance(variable, int | np.integer):
            raise LpccError(f"{where} holds {variable!r}; it must be a {self._kind}'s name or integer position.")
        if not 0 <= variable < len(self.names):
            raise LpccError(f"{where} holds {variable}; positions run from 0 to {len(self.names) - 1}.")
        return int(variable)


def conflict_pairs(conflicts: Any, names: Sequence[str]) -> Ints:
    """Return the distinct pairs ``i <= j`` in order, from pairs, a graph or a sparse adjacency matrix."""
    count = len(names)
    if _may_be_two_columns(conflicts):
        raise LpccError(
            "conflicts is two arrays of length 2, which may be two pairs, or the first and the second ends. For pairs, "
            "pass a list of tuples; for ends, pass zip(*conflicts)."
        )
    if sparse.issparse(conflicts):
        adjacency = matrix("conflicts", conflicts, count, count)
        pairs = np.column_stack([entry_rows(adjacency), adjacency.indices])
    elif _are_positions(conflicts, count):
        pairs = np.asarray(conflicts)
    else:
        pairs = _resolve(conflicts.edges() if hasattr(conflicts, "edges") else conflicts, Variables(names))
    return distinct_pairs(pairs, count)


def distinct_pairs(pairs: Ints, count: int, but: Ints | None = None) -> Ints:
    """Return the distinct pairs ``i <= j`` among ``count`` variables in order, except those of ``but``."""

    def keys_of(ends: Ints) -> Ints:
        keys: Ints = np.minimum(*ends.T).astype(np.int64) * count + np.maximum(*ends.T).astype(np.int64)
        return keys

    keys = np.sort(keys_of(pairs))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    keys = keys if but is None else keys[~np.isin(keys, keys_of(but))]
    return np.column_stack(np.divmod(keys, count)).astype(np.int32)


def _may_be_two_columns(conflicts: Any) -> bool:
    """Whether this looks like ``(xs, ys)``, as ``np.nonzero`` returns, for exactly two conflicts."""
    if not isinstance(conflicts, tuple | list) or len(conflicts) != 2:
        return False
    kinds = (np.ndarray, list, range) if isinstance(conflicts, tuple) else (np.ndarray,)
    return all(isinstance(side, kinds) and getattr(side, "ndim", 1) == 1 and len(side) == 2 for side in conflicts)


def _are_positions(conflicts: Any, count: int) -> bool:
    return (
        isinstance(conflicts, np.ndarray)
        and conflicts.dtype.kind in "iu"
        and conflicts.shape[1:] == (2,)
        and bool(((conflicts >= 0) & (conflicts < count)).all())
    )


def _resolve(conflicts: Any, variables: Variables) -> Ints:
    if isinstance(conflicts, str) or not isinstance(conflicts, Iterable):
        raise LpccError("conflicts must be pairs, a networkx.Graph or a sparse adjacency matrix.")
    positions = []
    for index, pair in enumerate(conflicts):
        ends = () if isinstance(pair, str) or not isinstance(pair, Iterable) else tuple(pair)
        if len(ends) != 2:
            raise LpccError(
                f"conflicts[{index}] is {pair!r}; it must be a pair. Give a larger set in sos1, "
                "two arrays of ends as zip(xs, ys), and an adjacency matrix as a sparse one."
            )
        positions += [variables.position(end, f"conflicts[{index}]") for end in ends]
    return np.array(positions, dtype=np.int64).reshape(-1, 2)

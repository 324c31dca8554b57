"""Inputs that carry labels, as those of pandas and xarray do, are matched by label and not by position."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lpccmat.errors import LpccError

Labels: TypeAlias = list[Hashable]


def aligned(
    inputs: Mapping[str, tuple[Any, str]], names: Mapping[str, Sequence[str] | None] | None = None
) -> tuple[list[Any], dict[str, Labels]]:
    """Return the inputs with each shared dimension in one order, and the labels of each dimension that has any.

    An input is a value with a letter for each of its dimensions, as in ``einsum``. A dimension takes the order of its
    ``names`` if those are its labels, and otherwise that of its first labelled input.
    """
    values, found = {what: value for what, (value, _) in inputs.items()}, {}
    places: dict[str, list[tuple[str, int, Labels]]] = {}
    for what, (value, letters) in inputs.items():
        for axis, labels in enumerate(axes if len(axes := labels_of(value)) == len(letters) else ()):
            if labels is not None:
                places.setdefault(letters[axis], []).append((what, axis, labels))
    for letter, labelled in places.items():
        # Labels 0, 1, 2, ... are only positions, unless another input has the same ones in another order.
        numbered = [each for each in labelled if each[2] == list(range(len(each[2])))]
        if not (others := [each for each in labelled if each not in numbered]):
            continue
        first, _, order = next((each for each in numbered if set(each[2]) == set(others[0][2])), others[0])
        if is_named := not set(order).isdisjoint(given := (names or {}).get(letter) or ()):
            first, order = "the names", list(given)
        for what, axis, labels in others:
            if labels != order:
                values[what] = np.take(np.asarray(values[what]), _places(what, labels, first, order), axis)
                if not is_named:
                    _refuse_unlabelled(inputs, letter, {each[0] for each in labelled}, f"{first} and {what}")
        found[letter] = order
    return list(values.values()), found


def in_order_of(names: Sequence[str], what: str, value: Any) -> Any:
    """Return a vector in the order of the names, if they are its labels."""
    return aligned({what: (value, "j")}, {"j": names})[0][0]


def by_name(names: Sequence[str], what: str, value: Any) -> Any:
    """Return a vector that is labelled with some of the names as a mapping, and anything else as it is."""
    if len(axes := labels_of(value)) != 1 or axes[0] is None or set(axes[0]).isdisjoint(names):
        return value
    _refuse_repeats(what, axes[0])
    return dict(zip(axes[0], np.asarray(value).tolist(), strict=True))


def is_square(M: Any) -> bool:
    """Say whether a matrix's rows and columns are one dimension. They are two if their labels have none in common."""
    axes = [set(labels) for labels in labels_of(M) if labels is not None]
    return len(axes) != 2 or not axes[0].isdisjoint(axes[1])


def labels_of(value: Any) -> list[Labels | None]:
    """Return the labels along each dimension of a labelled array, and nothing for any other value."""
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return [list(value.indexes[name]) if name in value.indexes else None for name in value.dims]
    return [list(axis) for axis in getattr(value, "axes", ())]


def _places(what: str, labels: Labels, first: str, order: Labels) -> list[int]:
    """Return where each label of the order is among an input's own."""
    _refuse_repeats(what, labels)
    _refuse_repeats(first, order)
    place, wanted = {label: k for k, label in enumerate(labels)}, set(order)
    for has, lacks, own, other in ((what, first, labels, wanted), (first, what, order, place)):
        if odd := [label for label in own if label not in other]:
            raise LpccError(
                f"{odd[0]!r} is in the labels of {has} but not of {lacks}. Give both the same labels, or use "
                f"{what}.to_numpy() to go by position."
            )
    return [place[label] for label in order]


def _refuse_repeats(what: str, labels: Labels) -> None:
    seen = set[Hashable]()
    for label in labels:
        if label in seen:
            raise LpccError(f"{label!r} is twice in the labels of {what}, so they cannot be matched; rename one.")
        seen.add(label)


def _refuse_unlabelled(inputs: Mapping[str, tuple[Any, str]], letter: str, labelled: set[str], which: str) -> None:
    for what, (value, letters) in inputs.items():
        is_array = sparse.issparse(value) or (hasattr(value, "__len__") and getattr(value, "ndim", 1))
        if letter in letters and what not in labelled and is_array:
            raise LpccError(
                f"{which} have their labels in different orders, and {what} has none, so its order is unclear. Label "
                "it too, or put the others in one order."
            )

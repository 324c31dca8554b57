"""A plain sparse linear program: what a problem and a relaxation have in common."""

from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.support.arrays import Floats, Matrix, canonical, vector

Sense: TypeAlias = Literal["max", "min"]
Box: TypeAlias = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Rows:
    """``lower <= A @ x <= upper``. Computed rows have a ``grain``: their entries carry the rounding of that size."""

    A: Matrix
    lower: Floats
    upper: Floats
    grain: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class LinearProgram:
    """Optimise ``c @ x + offset`` over ``row_lower <= A @ x <= row_upper`` and ``lower <= x <= upper``."""

    c: Floats
    A: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    offset: float
    sense: Sense

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    def arrays(self) -> dict[str, Any]:
        """Return the fields above by name, which `Problem` takes as arguments."""
        return {field.name: getattr(self, field.name) for field in fields(LinearProgram)}

    def changed(self, **changes: Any) -> "LinearProgram":
        """Return the bare LP with some fields changed, unchecked."""
        return LinearProgram(**self.arrays() | changes)

    def rows_with(self, more: Rows) -> dict[str, Any]:
        """Return the fields ``A``, ``row_lower`` and ``row_upper`` by name, with more rows at the end."""
        return {
            "A": canonical(sparse.vstack([self.A, more.A], format="csr")),
            "row_lower": np.concatenate([self.row_lower, more.lower]),
            "row_upper": np.concatenate([self.row_upper, more.upper]),
        }

    def evaluate(self, x: ArrayLike) -> float:
        """Return the objective at x, in the program's own sense and with its offset."""
        return float(self.c @ vector("x", x, self.c.size)) + self.offset

    def to_milp(self) -> dict[str, Any]:
        """Return the arguments of ``scipy.optimize.milp``. It minimises, so read its answer with `evaluate`."""
        from scipy.optimize import Bounds, LinearConstraint

        rows = LinearConstraint(self.A, self.row_lower, self.row_upper)
        return {"c": self.sign * self.c, "constraints": rows, "bounds": Bounds(self.lower, self.upper)}

    def __repr__(self) -> str:
        rows, columns = self.A.shape
        return f"<{type(self).__name__}: {self.sense}, {columns} columns, {rows} rows, {self.A.nnz} nonzeros>"

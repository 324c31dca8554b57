"""The ``.npz`` format: plain arrays under documented keys, and no pickle. See docs/formats.md.

A change to what is stored needs a new `VERSION`, a reader for the old one, and a sample in the tests.
"""

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.layout import Layout, Numbered
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.neighbourhoods import Neighbourhoods
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError, TooLargeError
from lpccmat.models.levels.stored import with_stored_follower
from lpccmat.problem import LowerLevel, Problem, Statement
from lpccmat.support.arrays import Matrix, entry_rows, matrix
from lpccmat.support.linear import LinearProgram
from lpccmat.support.sets import Sets

VERSION = 6
"""Version 5 lacks the statement of a model with levels, and the problem that a tighter one was made from. Version 4 has
at most one follower, and only its columns and LP. Version 3 also lacks the count of added columns and the formulation
duality, 2 also a follower, and 1 also sets."""

VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")
OF_FOLLOWERS = ("columns", "rows", "owner", "row_owner", "signs", "stated_rows")
OF_STATEMENTS = ("factors", "weights", "ties")


def write_npz(model: Problem | Relaxation, file: IO[bytes]) -> None:
    out = _Writer()
    out.arrays |= {"lpccmat_version": VERSION, "kind": "problem" if isinstance(model, Problem) else "relaxation"}
    if isinstance(model, Problem):
        out.problem("", model)
    else:
        out.program("", model)
        out.layout("layout.", model.layout)
    np.savez(file, **out.arrays)


def read_npz(name: str, data: bytes, max_bytes: float) -> Problem | Relaxation:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise TooLargeError(f"it unpacks to over {max_bytes:,.0f} bytes; raise max_bytes to read it.")
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            if "lpccmat_version" not in arrays:
                raise LpccError("this archive was not written by lpccmat; if it holds a model file, unpack that.")
            if (version := int(arrays["lpccmat_version"])) not in range(1, VERSION + 1):
                raise LpccError(f"its format is version {version}, and this lpccmat reads up to {VERSION}; upgrade it.")
            source = _Reader(arrays)
            return source.problem("") if arrays["kind"] == "problem" else source.relaxation()
    except LpccError as error:
        raise type(error)(f"{name}: {error}") from None
    except Exception as error:  # zipfile, zlib and NumPy each have errors of their own for damage
        cause = " ".join(str(error).split())[:100]
        raise LpccError(f"{name} is damaged or cut off ({cause}). Copy or write it again.") from None


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}

    def text(self, key: str, value: Any) -> None:
        # As JSON, because NumPy's own strings lose trailing zero characters.
        self.arrays[key] = np.frombuffer(json.dumps(value).encode(), np.uint8)

    def matrix(self, key: str, A: Matrix) -> None:
        self.arrays |= {f"{key}.{part}": getattr(A, part) for part in ("data", "indices", "indptr", "shape")}

    def program(self, key: str, lp: LinearProgram) -> None:
        self.arrays |= {key + part: getattr(lp, part) for part in (*VECTORS, "offset", "sense")}
        self.matrix(key + "A", lp.A)

    def problem(self, key: str, problem: Problem) -> None:
        self.program(key, problem)
        self.arrays |= {key + "conflicts": problem.pairs, key + "integer": problem.integer}
        self.arrays |= {f"{key}sets.{part}": getattr(problem.sets, part) for part in ("indptr", "members", "order")}
        self.arrays[key + "added_columns"] = problem.added_columns
        self.text(key + "column_names", problem.column_names)
        self.text(key + "row_names", problem.row_names)
        if problem.follower is not None:
            self.program(key + "follower.", problem.follower.lp)
            self.arrays |= {f"{key}follower.{part}": getattr(problem.follower, part) for part in OF_FOLLOWERS}
            self.matrix(key + "follower.gradient", problem.follower.gradient)
            self.matrix(key + "follower.duals", problem.follower.duals)
            self.text(key + "follower.unsigned", list(problem.follower.unsigned.items()))
            if (statement := problem.follower.statement) is not None:
                self.problem(key + "statement.", statement.problem)
                self.arrays |= {f"{key}statement.{part}": getattr(statement, part) for part in OF_STATEMENTS}
        if problem.built_in is not None:
            self.arrays[key + "built_in"] = problem.built_in
        if problem.stated is not None:
            self.problem(key + "stated.", problem.stated)

    def layout(self, key: str, layout: Layout) -> None:
        lifting, sets = layout.lifting, layout.lifting.disjunctions
        self.problem(key + "problem.", lifting.problem)
        self.arrays |= {key + "formulation": sets.formulation, key + "reduced": lifting.reduced}
        self.matrix(key + "left", sets.left)
        self.matrix(key + "right", sets.right)
        if lifting.near is not None:
            self.arrays[key + "radius"] = lifting.near.radius
            self.matrix(key + "near.rows", lifting.near.rows)
            self.matrix(key + "near.columns", lifting.near.columns)
        if isinstance(lifting, LeaderLifting):
            self.arrays |= {
                key + "leader": lifting.leader,
                key + "steps": -1 if lifting.steps is None else lifting.steps,
            }
            self.matrix(key + "products", lifting.products)
        self.text(key + "blocks", [[block.name, len(block)] for block in layout.blocks])
        for k, block in enumerate(layout.blocks):
            if isinstance(block, Products):
                for side, factors, used in zip(
                    ("left", "right"), (block.left, block.right), block.indices(), strict=True
                ):
                    self.matrix(at := f"{key}{k}.{side}", factors.matrix)
                    self.arrays |= {f"{at}.equation": factors.equation, f"{at}.used": used}
                    self.text(f"{at}.labels", None if factors.labels is None else factors.labels[:])
            elif block.labels is not None:
                self.text(f"{key}{k}.labels", block.labels[:])
        if layout.inner is not None:
            self.layout(key + "inner.", layout.inner)


class _Reader:
    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays

    def text(self, key: str) -> Any:
        return json.loads(self.arrays[key].tobytes())

    def matrix(self, key: str) -> Matrix:
        *parts, shape = (self.arrays[f"{key}.{part}"] for part in ("data", "indices", "indptr", "shape"))
        return matrix(key, Matrix(tuple(parts), shape=tuple(shape)))

    def program(self, key: str) -> dict[str, Any]:
        scalars = {"offset": float(self.arrays[key + "offset"]), "sense": str(self.arrays[key + "sense"])}
        return {part: self.arrays[key + part] for part in VECTORS} | scalars | {"A": self.matrix(key + "A")}

    def problem(self, key: str) -> Problem:
        names = {part: self.text(key + part) for part in ("column_names", "row_names")}
        rest = {part: self.arrays[key + part] for part in ("conflicts", "integer")}
        if self.arrays["lpccmat_version"] > 1:
            indptr, members, order = (self.arrays[f"{key}sets.{part}"] for part in ("indptr", "members", "order"))
            if (
                [*indptr[:1], *indptr[-1:], indptr.size] != [0, members.size, order.size + 1]
                or (np.diff(indptr) < 0).any()
                or not np.isin(order, (1, 2)).all()
            ):
                raise ValueError("its sets do not fit together")
            rest |= {f"sos{k}": Sets(indptr, members, order, 0).lists(k) for k in (1, 2)}
        problem = Problem(**self.program(key), **names, **rest)
        if self.arrays["lpccmat_version"] > 3:
            if not 0 <= (added := int(self.arrays[key + "added_columns"])) <= problem.c.size:
                raise ValueError("its count of added columns does not fit its columns")
            problem = problem.unchecked(added_columns=added)
        if key + "built_in" in self.arrays:
            problem = problem.unchecked(
                built_in=self.arrays[key + "built_in"].astype(np.bool_).reshape(2, problem.c.size)
            )
        if key + "stated.c" in self.arrays:
            stated = self.problem(key + "stated.")
            if stated.A.shape[0] > problem.A.shape[0] or stated.c.size > problem.c.size:
                raise ValueError("it is smaller than the problem that it was made from")
            problem = problem.unchecked(stated=stated)
        if key + "follower.columns" not in self.arrays:
            return problem
        columns, lp = self.arrays[key + "follower.columns"], Problem(**self.program(key + "follower."))
        if lp.c.size > problem.c.size or not np.isin(columns, np.arange(lp.c.size)).all():
            raise ValueError("its follower does not fit its columns")
        if self.arrays["lpccmat_version"] < 5:
            return with_stored_follower(problem, columns.astype(np.int64), lp.changed())
        parts = {part: self.arrays[f"{key}follower.{part}"][()] for part in OF_FOLLOWERS}
        matrices = {part: self.matrix(f"{key}follower.{part}") for part in ("gradient", "duals")}
        unsigned = dict(self.text(key + "follower.unsigned")) if self.arrays["lpccmat_version"] > 5 else {}
        lower = LowerLevel(lp=lp.changed(), **parts, **matrices, unsigned=unsigned)
        if (
            (lower.gradient.shape, lower.owner.shape) != ((columns.size, lp.c.size), columns.shape)
            or not lower.rows.shape == lower.row_owner.shape == lower.duals.shape[:1] == lp.row_lower.shape
            or lower.duals.shape[1] > problem.c.size
            or not unsigned.keys() <= set(lower.rows.tolist())
            or not np.isin(lower.rows, np.arange(min(lower.stated_rows, problem.A.shape[0]))).all()
            or not np.isin(np.r_[lower.owner, lower.row_owner], np.arange(lower.signs.size)).all()
        ):
            raise ValueError("its followers do not fit together")
        if key + "statement.c" in self.arrays:
            lower = replace(lower, statement=self.statement(key + "statement.", lower))
        return problem.unchecked(follower=lower)

    def statement(self, key: str, lower: LowerLevel) -> Statement:
        statement = Statement(self.problem(key), *(self.arrays[key + part] for part in OF_STATEMENTS))
        n, places = lower.lp.c.size, lower.rows.size
        if (
            statement.problem.A.shape != (lower.stated_rows, n)
            or statement.factors.shape != (statement.weights.size, 2)
            or not ((statement.factors >= 0) & (statement.factors < n + places)).all()
            or not ((statement.ties >= 0) & (statement.ties < [n, places])).all()
        ):
            raise ValueError("its statement does not fit its followers")
        return statement

    def relaxation(self) -> Relaxation:
        relaxation = Relaxation(**self.program(""), layout=self.layout("layout."))
        shape = sum(map(len, relaxation.layout.blocks)), relaxation.layout.lifting.width
        sizes: Sequence[tuple[int, ...]] = [getattr(relaxation, part).shape for part in VECTORS]
        if relaxation.A.shape != shape or sizes != [shape[1:], shape[:1], shape[:1], shape[1:], shape[1:]]:
            raise ValueError("its arrays and its layout differ in size")
        return relaxation

    def layout(self, key: str) -> Layout:
        sets = Disjunctions(
            self.matrix(key + "left"), self.matrix(key + "right"), str(self.arrays[key + "formulation"])
        )
        near = None
        if key + "radius" in self.arrays:
            near = Neighbourhoods(
                int(self.arrays[key + "radius"]), *(self.matrix(f"{key}near.{part}") for part in ("rows", "columns"))
            )
            if near.columns.shape != sets.left.shape:
                raise ValueError("its neighbourhoods and its disjunctions differ in size")
        lifting = Lifting(self.problem(key + "problem."), sets, bool(self.arrays[key + "reduced"]), near)
        if key + "leader" in self.arrays:
            leader, steps, products = (
                self.arrays[key + "leader"],
                int(self.arrays[key + "steps"]),
                self.matrix(key + "products"),
            )
            if products.shape != (lifting.problem.c.size,) * 2 or not np.isin(entry_rows(products), leader).all():
                raise ValueError("its products do not fit its columns")
            lifting = LeaderLifting(
                lifting.problem, sets, leader=leader, products=products, steps=None if steps < 0 else steps
            )
        blocks = tuple(self.block(f"{key}{k}.", *block) for k, block in enumerate(self.text(key + "blocks")))
        return Layout(lifting, blocks, self.layout(key + "inner.") if key + "inner.blocks" in self.arrays else None)

    def block(self, key: str, name: str, count: int) -> Products | Numbered:
        if key + "left.used" not in self.arrays:
            return Numbered(name, count, self.text(key + "labels") if key + "labels" in self.arrays else None)
        left, right = (
            Factors(self.matrix(at), self.arrays[f"{at}.equation"], self.text(f"{at}.labels"))
            for at in (key + "left", key + "right")
        )
        return Products(name, left, right, (self.arrays[key + "left.used"], self.arrays[key + "right.used"]))

"""Reading and writing LP and MPS files, against HiGHS's own reader and writer.

``python -m benchmarks.files [NONZEROS]`` prints the time to read each shape of model, as each tool writes it, over the
time of highspy. Each reading is the first in a fresh process, after the imports, and is timed as CPU time.
"""

import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

import lpccmat as lm

from .measure import peak_bytes, scaled, seconds, unit

SHAPES = {
    "square": (1 / 40, 1 / 20),
    "long rows": (1 / 5000, 1 / 100),
    "long rows of ones": (1 / 5000, 1 / 100),
    "short rows of ones": (1 / 2, 1 / 10),
    "many bounds": (1 / 1000, 1),
    "sets": (1 / 50, 2 / 5),
}
"""The rows and the columns for each nonzero."""

TIMED = """import sys, time, highspy, lpccmat
highs = highspy.Highs()
highs.silent()
read = lpccmat.read if sys.argv[1] == "lpccmat" else highs.readModel
start = time.process_time()
model = read(sys.argv[2])
print(time.process_time() - start)"""


def model(shape: str, nonzeros: int) -> lm.Problem:
    """Return a model whose numbers all differ and have 17 digits, or are all 1, which HiGHS reads fastest."""
    m, n = (max(2, round(nonzeros * share / 2) * 2) for share in SHAPES[shape])
    rng, length = np.random.default_rng(0), min(n, nonzeros // m)
    numbers = np.ones if (ones := shape.endswith("ones")) else rng.random
    columns = (rng.integers(n, size=(m, 1)) + np.arange(length) * (n // length)) % n
    A = sparse.csr_array((numbers(m * length), columns.ravel(), np.arange(m + 1) * length), shape=(m, n))
    pairs = np.arange(n).reshape(-1, 2) if shape == "sets" else ()
    return lm.Problem(numbers(n), A, row_upper=numbers(m), upper=numbers(n), integer=ones, conflicts=pairs)


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    return highs


class Files:
    params = (("mps", "lp"), scaled((200_000, 2_000_000), (2000,)))
    param_names = ("format", "nonzeros")

    def setup(self, ending: str, nonzeros: int) -> None:
        self.problem, self.folder = model("square", nonzeros), tempfile.TemporaryDirectory()
        self.path, self.highs = f"{self.folder.name}/model.{ending}", quiet_highs()
        self.problem.write(self.path)
        assert self.highs.readModel(self.path) != highspy.HighsStatus.kError

    def teardown(self, ending: str, nonzeros: int) -> None:
        self.folder.cleanup()

    def time_read(self, ending: str, nonzeros: int) -> None:
        lm.read(self.path)

    def time_write(self, ending: str, nonzeros: int) -> None:
        self.problem.write(self.path)

    @unit("times the time of HiGHS")
    def track_read_against_highs(self, ending: str, nonzeros: int) -> float:
        return seconds(lambda: lm.read(self.path), 2) / seconds(lambda: self.highs.readModel(self.path), 2)

    @unit("times the time of HiGHS")
    def track_write_against_highs(self, ending: str, nonzeros: int) -> float:
        return seconds(lambda: self.problem.write(self.path), 2) / seconds(lambda: self.highs.writeModel(self.path), 2)

    @unit("MB")
    def track_read_memory(self, ending: str, nonzeros: int) -> float:
        return peak_bytes(lambda: lm.read(self.path)) / 1e6

    @unit("MB")
    def track_write_memory(self, ending: str, nonzeros: int) -> float:
        return peak_bytes(lambda: self.problem.write(self.path)) / 1e6


def by_highs(own: str, problem: lm.Problem) -> Callable[[str], object] | None:
    highs = quiet_highs()
    return None if highs.readModel(own) == highspy.HighsStatus.kError else highs.writeModel  # it takes no sets


def by_scip(own: str, problem: lm.Problem) -> Callable[[str], object]:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(own)
    return lambda path: scip.writeProblem(path, verbose=False)


def by_gurobi(own: str, problem: lm.Problem) -> Callable[[str], object]:
    import gurobipy

    return gurobipy.read(own, gurobipy.Env(params={"OutputFlag": 0})).write


def by_pyomo(own: str, problem: lm.Problem) -> Callable[[str], object]:
    import pyomo.environ as pyo

    stated, A, upper = pyo.ConcreteModel(), problem.A, problem.upper.tolist()
    domain = pyo.Integers if problem.integer.any() else pyo.Reals
    stated.x = pyo.Var(range(len(upper)), within=domain, bounds=lambda _, j: (0, upper[j]))
    x = list(stated.x.values())

    def total(values: np.ndarray, columns: np.ndarray) -> object:
        return sum(value * x[j] for value, j in zip(values.tolist(), columns.tolist(), strict=True))

    def row(_: object, i: int) -> object:
        entries = slice(*A.indptr[i : i + 2])
        return total(A.data[entries], A.indices[entries]) <= float(problem.row_upper[i])

    stated.cost = pyo.Objective(expr=total(problem.c, np.arange(len(x))), sense=pyo.maximize)
    stated.rows = pyo.Constraint(range(A.shape[0]), rule=row)
    pairs = problem.pairs.tolist()
    stated.sets = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, k: [x[j] for j in pairs[k]], sos=1)
    return lambda path: stated.write(path, io_options={"symbolic_solver_labels": True})


WRITERS = {
    "lpccmat": lambda own, problem: problem.write,
    "highspy": by_highs,
    "pyscipopt": by_scip,
    "gurobipy": by_gurobi,
    "pyomo": by_pyomo,
}


def first_reading(reader: str, path: Path) -> float:
    return float(subprocess.run([sys.executable, "-c", TIMED, reader, path], capture_output=True, check=True).stdout)


def main(nonzeros: int = 1_000_000) -> None:
    writers = {name: way for name, way in WRITERS.items() if importlib.util.find_spec(name)}
    print(f"| LP / MPS written by | {' | '.join(writers)} |\n| --- |{' --: |' * len(writers)}")
    with tempfile.TemporaryDirectory() as folder:
        for shape in SHAPES:
            problem, cells = model(shape, nonzeros), []
            problem.write(own := f"{folder}/own.mps")
            for way in writers.values():
                write, ratios = way(own, problem), []
                for path in (Path(folder, "model.lp"), Path(folder, "model.mps")) if write else ():
                    write(str(path))
                    ratios.append(first_reading("lpccmat", path) / first_reading("highspy", path))
                cells.append(" / ".join(f"{ratio:.1f}" for ratio in ratios))
            print(f"| {shape} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

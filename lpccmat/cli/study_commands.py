"""The commands that make and measure instances."""

import io
import sys
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from lpccmat.cli import note
from lpccmat.cli.common import write_model
from lpccmat.cli.output import ProgressLine, print_table, printable
from lpccmat.errors import LpccError
from lpccmat.formats.writing import ONE_LEVEL, check_output
from lpccmat.study import draw, run_study
from lpccmat.study.store import Store
from lpccmat.study.summary import summarise
from lpccmat.support.executors import dask_cluster, local_processes
from lpccmat.support.options import STUDY_TIME_LIMIT

QUICK_TIME_LIMIT = 2.0


def generate(arguments: Namespace) -> None:
    check_output(arguments.output, ONE_LEVEL)
    with ProgressLine("drawing"):
        problem, rejected = draw(arguments.family, *arguments.size, seed=arguments.seed)
    write_model(problem, arguments.output)
    size = f"{problem.c.size:,} columns, {problem.A.shape[0]:,} rows, {len(problem.conflicts):,} conflicts"
    print_table({"wrote": arguments.output, "problem": size, "rejected": f"{rejected} infeasible draws"})


def study(arguments: Namespace) -> None:
    quick, folder = arguments.quick, arguments.source is not None and Path(arguments.source).is_dir()
    output = Path(arguments.output or ("study-quick" if quick else "study-results"))
    usual_limit = QUICK_TIME_LIMIT if quick else STUDY_TIME_LIMIT
    executor = dask_cluster(arguments.scheduler) if arguments.scheduler else local_processes(arguments.workers)
    try:
        with executor as pool, ProgressLine("starting") as line:

            def show(done: int, total: int, text: str) -> None:
                line.text = f"{done}/{total}  {printable(text)}"
                if not sys.stderr.isatty():
                    note(line.text)

            result = run_study(
                arguments.source,
                output,
                time_limit=usual_limit if arguments.time_limit is None else arguments.time_limit,
                instances=1 if quick and not folder and arguments.instances is None else arguments.instances,
                sizes=arguments.size,
                encoding=arguments.encoding,
                executor=pool,
                progress=show,
            )
    except KeyboardInterrupt:
        note(f"lpccmat: the results so far are in {output}; the same command resumes.")
        raise
    print(result.markdown())
    if not result.records:
        raise LpccError("no instance could be measured.")
    if find_spec("matplotlib"):
        from lpccmat import plots

        store, picture = Store(output, result.time_limit), io.BytesIO()
        plots.gaps(summarise(store.records().values())).savefig(picture, format="png", dpi=plots.DPI)
        store.write("gaps.png", picture.getvalue())
    note(f"lpccmat: the tables are in {output}")

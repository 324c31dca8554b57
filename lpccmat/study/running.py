"""Running a study: which instances, what is already done, and what is written."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from math import inf
from numbers import Real
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import lpccmat
from lpccmat.errors import LpccError
from lpccmat.formats.reading import model_files, read_problem
from lpccmat.formats.source import check_encoding
from lpccmat.study import tables
from lpccmat.study.measuring import COLUMNS, Instance, Record, measure
from lpccmat.study.store import Store
from lpccmat.study.summary import Summary, paper_figures, summarise
from lpccmat.support.executors import VersionError, check_version, local_processes
from lpccmat.support.files import FilePath, as_path
from lpccmat.support.options import FAMILY_SIZES, STUDY_TIME_LIMIT

PAPER_INSTANCES = {"tpesc": 10, "cmkpc": 10, "1r": 25}
CANCELLED = "its task was cancelled; the same command runs it again."

SILENT_SECONDS = 10.0
"""After this long without a result, a small task tests whether the executor is still open.

Dask never ends a future whose result was on its way when it closed."""


@dataclass(frozen=True)
class Study:
    """A study's records, and the reason for each instance that has none."""

    records: list[Record] = field(repr=False)
    failures: dict[str, str]
    time_limit: float

    @property
    def summaries(self) -> list[Summary]:
        return summarise(self.records)

    def markdown(self) -> str:
        return tables.markdown(self.summaries, self.time_limit, self.failures)


def run_study(
    source: FilePath | None = None,
    output: FilePath = "study-results",
    *,
    time_limit: float = STUDY_TIME_LIMIT,
    instances: int | None = None,
    sizes: Iterable[str] | None = None,
    encoding: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Study:
    """Measure every method on the paper's instances or on a folder of files, and write the tables.

    Parameters
    ----------
    source
        ``"tpesc"``, ``"cmkpc"``, ``"1r"``, ``None`` for all three, or a folder of model files.
    output
        The folder for the records and tables. Records that are already there are not measured again, and the
        written tables hold those of earlier studies too.
    time_limit
        Seconds for each bound.
    instances, sizes
        Seeds for each row (the paper's number by default), and the rows to run, such as ``"20 5 0.1"``.
    encoding
        The code page of the folder's files, as for `read`.
    executor
        Any ``concurrent.futures`` executor; one local process for each core by default.
    progress
        Called with the number done, the total, and a line about the last instance.
    """
    if not (isinstance(time_limit, Real) and 0 < time_limit < inf):
        raise LpccError(f"time_limit is {time_limit!r}; a study needs a positive number of seconds.")
    check_encoding(encoding)
    wanted = _instances(source, instances, sizes)
    store, report = Store(as_path(output), time_limit), progress or (lambda *_: None)
    columns = [name for name in COLUMNS if name != "SCIP" or find_spec("pyscipopt")]
    saved, done, failures = store.records(), dict[Instance, Record](), dict[str, str]()

    def finished(instance: Instance, error: BaseException | None = None) -> None:
        name = instance.size if instance.family == "file" else f"{instance.family} {instance.size} seed {instance.seed}"
        if error is not None:
            failures[name] = str(error) or type(error).__name__
        report(len(done) + len(failures), len(wanted), f"{name} failed: {failures[name]}" if error else name)

    with local_processes() if executor is None else nullcontext(executor) as pool:
        running, asked = dict[Future[Record], Record](), list[Instance]()
        try:
            for instance, path in wanted.items():
                try:
                    blank = Record(instance, {}) if path is None else _blank_record(path, encoding, saved)
                    asked.append(blank.instance)
                    if (record := saved.get(blank.instance)) is not None and record.digest == blank.digest:
                        done[blank.instance] = record
                        continue
                    # A file is read here, since a cluster's workers may not see it.
                    problem = None if path is None else read_problem(path, encoding=encoding)
                except (LpccError, OSError) as error:
                    finished(instance, error)
                else:
                    running[_submit(pool, measure, blank.instance, problem, columns, time_limit)] = blank
            report(len(done) + len(failures), len(wanted), f"{len(running)} to run, {len(done)} already saved")
            for future in _as_completed(running, pool):
                blank, failure = running[future], _failure(future)
                if failure is None:
                    done[blank.instance] = replace(future.result(), digest=blank.digest, folder=blank.folder)
                    store.save(done[blank.instance])
                finished(blank.instance, failure)
        finally:
            for future in running:
                future.cancel()

    study = Study([done[each] for each in asked if each in done], dict(sorted(failures.items())), time_limit)
    outdated = set(asked) - set(done)  # the files that have changed, and could not be measured again
    whole = replace(study, records=[each for each in store.records().values() if each.instance not in outdated])
    written = {"results.csv": tables.results_csv(whole.records), "summary.csv": tables.summary_csv(whole.summaries)}
    for name, text in (written | {"tables.md": whole.markdown()}).items():
        store.write(name, text.encode(errors="backslashreplace"))
    return study


def _submit(pool: Executor, task: Callable[..., Any], *arguments: object) -> Future[Any]:
    try:
        return pool.submit(task, lpccmat.__version__, *arguments)
    except Exception as error:  # each kind of executor has its own
        raise LpccError(f"the executor takes no more tasks ({error}). Run again to resume.") from error


def _as_completed(futures: Mapping[Future[Record], object], pool: Executor) -> Iterator[Future[Record]]:
    ended, left = SimpleQueue[Future[Record]](), len(futures)
    for future in futures:
        future.add_done_callback(ended.put)
    while left:
        try:
            future = ended.get(timeout=SILENT_SECONDS)
        except Empty:
            _submit(pool, check_version).cancel()
        else:
            left -= 1
            yield future


def _failure(future: Future[Record]) -> BaseException | None:
    """Return why an instance has no record. Raise what would spoil the others too."""
    failure = CancelledError(CANCELLED) if future.cancelled() else future.exception()
    if isinstance(failure, BrokenExecutor):
        raise LpccError("a worker died, perhaps out of memory. Run again to resume, with fewer workers.")
    if isinstance(failure, VersionError):
        raise failure
    return failure


def _blank_record(path: Path, encoding: str | None, saved: Mapping[Instance, Record]) -> Record:
    """Return a file's record, with no cells. It goes by its whole path if another folder's file has taken its name."""
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in model_files(path, encoding))).hexdigest()
    folder = path.parent.resolve()
    short, long = Instance("file", path.name), Instance("file", str(folder / path.name))
    is_taken = (other := saved.get(short)) is not None and other.digest != digest and other.folder != str(folder)
    return Record(long if is_taken or long in saved else short, {}, digest=digest, folder=str(folder))


def _instances(source: FilePath | None, count: int | None, sizes: Iterable[str] | None) -> dict[Instance, Path | None]:
    if source is not None and source not in FAMILY_SIZES:
        if not (folder := as_path(source)).is_dir():
            raise LpccError(f"{source} is neither a folder nor one of {', '.join(FAMILY_SIZES)}.")
        if count is not None or sizes is not None:
            raise LpccError("instances and sizes choose among the paper's rows; leave them out for a folder.")
        # Every file is tried, so that none is left out in silence for its name.
        paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
        if not paths:
            raise LpccError(f"{folder} holds no files.")
        return {Instance("file", path.name): path for path in paths}
    if count is not None and not (isinstance(count, int) and count >= 1):
        raise LpccError(f"instances is {count!r}; it must be a whole number from 1 up.")
    rows = [(family, size) for family, size in paper_figures() if source in (None, family)]
    chosen = {size for _, size in rows} if sizes is None else set(sizes)
    if unknown := chosen - {size for _, size in rows}:
        raise LpccError(f"{min(unknown)!r} is not a row; choose from {', '.join(size for _, size in rows)}.")
    return {
        Instance(family, size, seed): None
        for family, size in rows
        if size in chosen
        for seed in range(count or PAPER_INSTANCES[family])
    }

"""Where a study or a search can run: local processes, or a Dask cluster."""

import multiprocessing
import os
import platform
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait

import lpccmat
from lpccmat.errors import LpccError
from lpccmat.support import clock
from lpccmat.support.extras import require

CONNECT_SECONDS = 10.0


class VersionError(LpccError):
    """A worker has another lpccmat than its caller."""


def check_version(version: str) -> None:
    """Refuse a task from a caller with another lpccmat. An executor sends functions by name, and does not compare."""
    if version != lpccmat.__version__:
        raise VersionError(
            f"a worker on {platform.node()} has lpccmat {lpccmat.__version__}, and the caller {version}; "
            "install the same version on both."
        )


@contextmanager
def local_processes(workers: int | None = None) -> Iterator[Executor]:
    """Yield a pool with one process for each core. Its processes end with it, even if this one is killed."""
    from concurrent.futures import ProcessPoolExecutor  # this import fails once the main thread has ended

    if workers is not None and workers < 1:
        raise LpccError(f"workers is {workers}; it must be 1 or more.")
    workers, context = workers or clock.cores(), multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline, max(1, clock.cores() // workers)))
    try:
        yield pool
    except BaseException:
        held.close()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(lifeline: Connection, thread_count: int) -> None:
    def end_with_the_pool() -> None:
        wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    clock.MAX_THREADS = thread_count
    threading.Thread(target=end_with_the_pool, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """Yield an executor on the Dask scheduler at this address. Its workers need lpccmat installed."""
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise LpccError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)

"""Other processes to replay assets in: this machine's cores, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from twin.errors import InputError, RunError
from twin.replay.blocks import Workers

LOOPBACK = "127.0.0.1"
MOST_PROCESSES = 8  # unasked; each takes some 300 MB
CONNECT_TIME, WORKER_TIME = 10.0, 60.0  # s


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_PROCESSES)


@contextmanager
def own_processes(count: int) -> Iterator[Workers]:
    """Processes rather than threads, since the filter's updates run in Python and hold the GIL."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), follow_parent)
    try:
        yield Workers(pool, count + 1)
    except BrokenExecutor as error:
        raise RunError("a worker process ended early; check that the machine has memory to spare") from error
    finally:
        pool.shutdown(cancel_futures=True)


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("--workers and --scheduler need Dask: install heat-twin with its extra, heat-twin[cluster]")


def local_cluster(count: int) -> Any:
    """Dask serves HTTP on every interface, even with no dashboard, unless each address is bound to loopback."""
    import distributed

    cluster: Any = distributed.LocalCluster
    return cluster(
        n_workers=count,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def dask_workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """A cluster of `count` workers started here, or the one behind `scheduler`."""
    import dask
    import distributed
    from distributed.comm.core import CommClosedError

    dask_client: Any = distributed.Client
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}))
        address = scheduler or stack.enter_context(local_cluster(count or 1))
        try:
            client = stack.enter_context(dask_client(address, timeout=CONNECT_TIME, set_as_default=False))
        except ValueError as error:
            raise InputError(f"--scheduler: expected an address such as tcp://10.0.0.5:8786: {error}") from error
        except OSError as error:
            raise RunError(f"no Dask scheduler answers at {scheduler}; check the address") from error

        def check() -> None:
            try:
                client.wait_for_workers(1, WORKER_TIME)
            except (OSError, RuntimeError) as error:
                raise RunError(f"the Dask cluster has had no worker for {WORKER_TIME:.0f} s") from error

        check()
        try:
            yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()) + 1, check)
        except distributed.KilledWorker as error:
            raise RunError("one block ended several Dask workers; check their memory and logs") from error
        except (CancelledError, CommClosedError) as error:
            raise RunError("the connection to the Dask scheduler was lost") from error
        except ImportError as error:
            raise RunError(f"a Dask worker lacks {error.name}; install heat-twin on every worker") from error

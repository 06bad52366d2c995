"""Where stages run: in processes on this machine, or on the workers of a Dask scheduler."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Collection, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from kikitori.errors import KikitoriError
from kikitori.experiment.stages.stage import Stage
from kikitori.extras import require
from kikitori.storage.code_version import package_version
from kikitori.storage.files import explain_write_errors

Job: TypeAlias = "Future[str | None]"
"""It ends with why it failed, or with None."""
_CONNECT_SECONDS, _WAIT_FOR_WORKERS_SECONDS = 10, 60


class Workers(Protocol):
    capacity: int
    """How many jobs to hand over at once."""

    def submit(self, stages: Sequence[Stage]) -> Job: ...

    def close(self) -> None: ...


def make(stages: Sequence[Stage]) -> str | None:
    try:
        type(stages[0]).make_all(stages)
    except KikitoriError as error:
        return str(error)
    except Exception as error:  # whatever goes wrong in one cell, the others go on
        return f"could not {stages[0].title}: {error!r}"
    return None


class Processes:
    """Each is a pool of its own, since the death of one process would break a pool for all its jobs."""

    def __init__(self, count: int) -> None:
        self.capacity = count
        self._last_jobs: dict[ProcessPoolExecutor, Job] = {}

    def submit(self, stages: Sequence[Stage]) -> Job:
        for pool in [pool for pool, job in self._last_jobs.items() if job.done()]:
            try:
                self._last_jobs[pool] = pool.submit(make, stages)
                return self._last_jobs[pool]
            except RuntimeError:  # its process has died
                del self._last_jobs[pool]
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
        self._last_jobs[pool] = pool.submit(make, stages)
        return self._last_jobs[pool]

    def close(self) -> None:
        if not all(job.done() for job in self._last_jobs.values()):
            for child in multiprocessing.active_children():
                child.terminate()
        for pool in self._last_jobs:
            pool.shutdown()


def _follow_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


class Cluster:
    """Dask itself gives the jobs of a lost worker to the others."""

    capacity = 1000

    def __init__(self, address: str, cache: Path, inputs: Collection[Path]) -> None:
        distributed = require("distributed", "--scheduler")
        self._address = address
        connect: Any = distributed.Client  # which has no types
        try:
            distributed.comm.addressing.get_address_host_port(address)  # a client that fails on this cannot be closed
            self._client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            cause = f"the scheduler cannot be reached ({str(error).splitlines()[0]})."
            raise KikitoriError(
                cause, "Start `dask scheduler`, and give the address that it prints.", address
            ) from None
        try:
            self._check_workers(cache, inputs)
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    def submit(self, stages: Sequence[Stage]) -> Job:
        if self._client.status != "running":
            raise KikitoriError("the scheduler has gone.", "Start it again. The same command goes on.", self._address)
        return self._executor.submit(make, stages)

    def close(self) -> None:
        self._client.close()

    def _check_workers(self, cache: Path, inputs: Collection[Path]) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            cure = f"Start some with `dask worker {self._address}`."
            raise KikitoriError("the scheduler has no workers.", cure, self._address) from None
        with explain_write_errors(cache):
            cache.mkdir(parents=True, exist_ok=True)
            probe = tempfile.NamedTemporaryFile(dir=cache)  # noqa: SIM115 (a network's errors are no write errors)
        with probe:
            try:
                found = self._client.run(_what_is_lacking, package_version(), Path(probe.name), sorted(inputs))
            except Exception as error:  # whatever a worker raises when it cannot import us
                found = {self._address: f"kikitori ({error!r})"}
        for worker, lacking in found.items():
            if lacking:
                cure = "Every worker needs the same kikitori, and the cache and the data under the same paths as here."
                raise KikitoriError(f"a worker lacks {lacking}.", cure, worker)


def _what_is_lacking(code: str, probe: Path, inputs: Sequence[Path]) -> str | None:
    if code != package_version():
        return "this version of kikitori"
    if not (probe.exists() and os.access(probe.parent, os.W_OK)):
        return f"the use of the cache, {probe.parent}"
    return next((str(path) for path in inputs if not path.exists()), None)

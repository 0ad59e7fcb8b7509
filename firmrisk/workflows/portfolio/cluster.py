"""A Dask cluster, local or the user's own, watched for what would stall a book or mix two releases in it."""

from __future__ import annotations

import hashlib
import logging
import multiprocessing
import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock

try:
    import dask
    import dask.system
    import distributed
    import distributed.system
except ImportError:  # Dask is an extra, which a book of snapshots does without.
    distributed = None

WAIT_SECONDS = 30.0
ANSWER_SECONDS = 60
"""A scheduler that takes longer to answer counts as lost."""
LOCAL_START_SECONDS = 600
WORKER_MEMORY = 2**31
"""Bytes to allow for each local worker. Compiling a model is what needs most."""
UNGUARDED = 86
"""The exit status of a process that imports a script with no ``__main__`` guard."""
_LOCAL_SETTINGS = {
    # The profiler would keep some megabytes of call stacks for each firm.
    "distributed.worker.profile.enabled": False,
    # With Dask's setting, the memory of every large array would be fetched from the system anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


class ClusterFault(InputError):
    """The cluster cannot go on, through no fault of any firm."""


@dataclass(frozen=True)
class ClusterOptions:
    """The arguments of `firmrisk.portfolio` that choose the cluster."""

    scheduler: str | None
    workers: int | None
    wait: float

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise InputError("it must be 1 or more, and is for a local cluster alone", place="--workers")
        if not self.wait >= 0:
            raise InputError("it must be 0 or more seconds", place="--wait")


def _release_probe() -> Callable[[], str]:
    """A function that names the firmrisk of the process that calls it, by version and by a digest of its source.

    It is nested so that Dask sends its code: a worker of another release need not have this module.
    """

    def release() -> str:
        digest = hashlib.sha256()
        try:
            top = Path(import_module("firmrisk").__path__[0])
            layers = [import_module(f"firmrisk.{name}").__path__[0] for name in ("data", "inference", "simulate")]
            for folder in (*map(Path, layers), *(top / name for name in ("models", "steps", "toolkit", "workflows"))):
                for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            return f"firmrisk {metadata.version('firmrisk')} (source {digest.hexdigest()[:8]})"
        except ImportError:
            return "no firmrisk that can be imported"

    return release


@dataclass
class Cluster:
    """A client's view of its cluster. Every method raises `ClusterFault` once the scheduler is lost."""

    client: Any
    wait: float
    clock: Clock
    release: str = field(default_factory=_release_probe())
    vetted: set[str] = field(default_factory=set)
    last_had_workers: float = field(default_factory=time.monotonic)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        cause = "the connection to the Dask scheduler was lost"
        lost = ClusterFault(cause, place="--scheduler", remedy="Start it again, and repeat this command")
        try:
            if self.client.status != "running":
                raise lost
            yield
        except Exception as error:  # Dask raises a bare Exception from a client that has just closed.
            if isinstance(error, OSError) or self.client.status != "running":
                raise lost from None
            raise

    def threads(self) -> int:
        """The workers' threads. Refuses a worker of another release, and too long a wait for any worker."""
        with self._connected():
            threads = self.client.nthreads(callback_timeout=ANSWER_SECONDS)
            new = sorted(set(threads) - self.vetted)
            found = self.client.run(_release_probe(), workers=new, on_error="return") if new else {}
        for worker, release in found.items():
            if release == self.release:
                self.vetted.add(worker)
            elif not isinstance(release, OSError):  # That would be a worker that has just left.
                has = release if isinstance(release, str) else f"a firmrisk that fails ({release!r})"
                cause = f"the worker {worker} has {has}, and this machine has {self.release}"
                raise ClusterFault(cause, place="--scheduler", remedy="Install the same release on every worker")
        if threads:
            self.last_had_workers = time.monotonic()
        elif time.monotonic() - self.last_had_workers > self.wait:
            cause = f"the Dask scheduler has had no workers for {self.wait:g} seconds"
            raise ClusterFault(cause, place="--scheduler", remedy="Start some with dask worker, or raise --wait")
        else:
            self.clock.tell(f"Waiting up to {self.wait:g} seconds for a Dask worker")
        return int(sum(threads.values()))

    def submit(self, job: Callable[[], Any]) -> Any:
        """The future of a job."""
        with self._connected():
            return self.client.submit(job, pure=False)

    def collect(self, futures: Collection[Any]) -> dict[Any, Any]:
        """The result or the exception of each future that is done, after waiting up to a second for one."""
        deadline, results = time.monotonic() + 1, {}
        while not any(future.done() for future in futures) and time.monotonic() < deadline:
            time.sleep(0.02)
        for future in [future for future in futures if future.done()]:
            try:
                results[future] = future.result()
            except Exception as error:  # One firm must not stop the rest, whatever went wrong.
                results[future] = error
            future.release()
        return results


def local_workers(firms: int) -> int:
    """One for each core that this process may use, as far as its memory allows. Both obey a container's limits."""
    return int(max(min(dask.system.CPU_COUNT, distributed.system.MEMORY_LIMIT // WORKER_MEMORY, firms), 1))


@contextmanager
def connect(options: ClusterOptions, firms: int, clock: Clock) -> Iterator[Cluster]:
    """The cluster at ``options.scheduler``, or else a local one that lasts as long as the context."""
    if distributed is None:
        remedy = 'Install the extra, as in pip install ".[portfolio]"'
        raise InputError("a portfolio of studies needs Dask", remedy=remedy)
    if options.scheduler is not None:
        with _remote_client(options.scheduler) as client:
            yield Cluster(client, options.wait, clock)
        return
    workers = options.workers or local_workers(firms)
    with _environment_restored():
        with dask.config.set(_LOCAL_SETTINGS):
            _vet_main_module()
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # Dask serves HTTP in any case: on this machine alone, at a free port.
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                env={"NUMBA_NUM_THREADS": str(max(dask.system.CPU_COUNT // workers, 1))},
                silence_logs=logging.ERROR,
            )
        with local, distributed.Client(local, set_as_default=False) as client:
            yield Cluster(client, LOCAL_START_SECONDS, clock)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask hands variables such as ``OMP_NUM_THREADS`` to its workers by setting them in this process."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _vet_main_module() -> None:
    """Each worker imports the caller's script. One idle process tries that first, so that a fault gets one message."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):  # This is that process, in mid-import.
        os._exit(UNGUARDED)
    trial = multiprocessing.get_context("spawn").Process()
    trial.start()
    trial.join()
    if trial.exitcode == UNGUARDED:
        cause = "the script calls firmrisk.portfolio as it is imported, and each local worker must import it"
        raise InputError(cause, remedy='Put the script\'s work under the guard if __name__ == "__main__":')


@contextmanager
def _remote_client(address: str) -> Iterator[Any]:
    """Dask's own log is held back meanwhile: it would print a traceback for each try to reach a lost scheduler."""
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"no Dask scheduler answers at {address} ({error})"
        raise InputError(cause, place="--scheduler", remedy="Start one with dask scheduler") from None
    logs = map(logging.getLogger, ("distributed", "distributed.client", "tornado.application"))
    levels = {log: log.level for log in logs}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()
        for log, level in levels.items():
            log.setLevel(level)

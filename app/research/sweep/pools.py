"""Where tasks run: in processes on this machine, or on a Dask cluster."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from importlib import import_module
from queue import LifoQueue
from threading import Lock
from typing import Any, Final, Protocol, TypedDict

from fivezone.engine.errors import InputError


class Outcome(TypedDict, total=False):
    """A worker's answer, as JSON values. It has either a summary or an error."""

    summary: dict[str, Any]
    intervals: dict[str, dict[str, float]]  # of a replay, by measure
    text: str  # the configuration that a calibration wrote
    error: str


OnDone = Callable[[str, Outcome], None]

CONNECT_SECONDS: Final = 10
_ADDRESS: Final = re.compile(r"((tcp|tls|wss?)://)?(\[[\w:.%]+\]|[\w.-]+):\d{1,5}")
_ADVICE: Final = "give the one that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
_ONE_THREAD: Final = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Pool(Protocol):
    def run(self, tasks: Mapping[str, bytes], on_done: OnDone) -> None:
        """Calls `on_done` with each encoded task's key and outcome as it ends, from any thread."""

    def close(self) -> None:
        """Abandons whatever is still running."""


class Worker:
    """A process that starts when it is first needed, and again if a task kills it.

    concurrent.futures' pool would fail every task when one process dies, and cannot stop a running one.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._lock = Lock()

    def perform(self, task: bytes) -> Outcome:
        with self._lock:
            if self._is_closed:
                return {"error": "the sweep was stopped"}
            process = self._process = self._process or _start_process()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(task + b"\n")
            process.stdin.flush()
            outcome: Outcome = json.loads(process.stdout.readline())
            return outcome
        except (OSError, ValueError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self._end_process()
            return {"error": f"its process ended with code {process.returncode}"}

    def close(self) -> None:
        self._is_closed = True
        self._end_process()

    def _end_process(self) -> None:
        with self._lock:
            process = self._process
            self._process = None
        if process is not None:
            with suppress(OSError), process:
                process.kill()
            process.wait()


def _start_process() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "fivezone.app.research.sweep.worker", str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for the sweep to handle
    )


class LocalPool:
    def __init__(self, size: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = [Worker() for _ in range(size or cores or 1)]
        self._threads = ThreadPoolExecutor(len(self._workers))
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def run(self, tasks: Mapping[str, bytes], on_done: OnDone) -> None:
        # Ctrl-C interrupts only the main thread, so it cannot come between a result and its saving.
        def perform(key: str) -> None:
            worker = self._idle.get()
            try:
                on_done(key, worker.perform(tasks[key]))
            finally:
                self._idle.put(worker)

        for future in as_completed([self._threads.submit(perform, key) for key in tasks]):
            future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()


class DaskPool:
    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            self._dask = import_module("distributed")
        except ImportError:
            raise InputError("--scheduler needs the dask extra: pip install 'fivezone[dask]'") from None
        # Dask's client takes 20 s to give up on an address that it cannot parse.
        if not _ADDRESS.fullmatch(address):
            raise InputError(f"--scheduler {address} is not an address; {_ADVICE}")
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers ({error}); {_ADVICE}"
            ) from None
        if not self._client.nthreads():
            say(f"the scheduler at {address} has no workers yet; waiting for one")

    def run(self, tasks: Mapping[str, bytes], on_done: OnDone) -> None:
        keys = {self._client.submit(perform_afresh, task, pure=False): key for key, task in tasks.items()}
        for future in self._dask.as_completed(keys, loop=self._client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = {"error": " ".join(f"the cluster lost it: {type(error).__name__}: {error}".split())}
            on_done(keys[future], outcome)

    def close(self) -> None:
        self._client.close()


def perform_afresh(task: bytes) -> Outcome:
    """A Dask worker outlives the sweep, and would keep a plug-in's old code after it is edited."""
    with closing(Worker()) as worker:
        return worker.perform(task)

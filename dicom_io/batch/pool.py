"""The process pool. A crash or a hang costs only the job that caused it. No worker outlives its parent."""

import gc
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import chain, islice
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn, TypeVar

from medcodec.errors import MedcodecError

Item = TypeVar("Item")
Done = TypeVar("Done")

CRASHED = "the process that was working on it died; it may have run out of memory"
NICENESS = 10  # of a background worker: answering a sender comes first
_MAX_SECONDS = 20 * 24 * 3600  # for a job; poll() can wait no longer
_REAP_SECONDS = 10  # a process that waits for a dead disk may outlast even SIGKILL
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
# glibc would give each thread a heap of its own, and hand a frame's buffers back only to fault them in again.
_HEAP = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(4 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(16 << 20),
}


class WorkerError(MedcodecError):
    """The process died, ran out of time, or met a fault that nobody foresaw, during a job."""


class Worker:
    """One process, started when it is first needed and again after it dies. Used by one thread.

    A `background` worker serves an archive: it runs at low priority, and passes on no warning and no
    unexpected error's text, since those may quote a patient's values. `fork` saves the imports, but is safe
    only while the parent has one thread.
    """

    def __init__(self, *, background: bool = True, fork: bool = False) -> None:
        self._background, self._fork = background, fork
        self._pid: int | None = None
        self._cancelled = False
        self._lock = threading.Lock()

    def call(self, function: Callable[..., Done], *arguments: object, seconds: float = _MAX_SECONDS) -> Done:
        self.submit(function, *arguments, seconds=seconds)
        result: Done | Exception = self.result()
        if isinstance(result, Exception):
            raise result
        return result

    def submit(self, function: Callable[..., object], *arguments: object, seconds: float) -> None:
        if self._pid and self.pipe.poll():  # it died while it was idle
            self.close()
        with self._lock:
            if self._cancelled:
                raise WorkerError("the work was cancelled")
            if not self._pid:
                self._start()
        self._seconds, self._began = min(seconds, _MAX_SECONDS), time.monotonic()
        with suppress(OSError):  # `result` will find that it died
            self.pipe.send((function, arguments))

    def seconds_left(self) -> float:
        return max(0, self._began + self._seconds - time.monotonic())

    def result(self) -> Any:
        """What the job returned, or its exception. Past its deadline, the process is killed."""
        try:
            if not self.pipe.poll(self.seconds_left()):
                self.close()
                return WorkerError(
                    f"its worker was stopped after {self._seconds:.0f} s; check the disk and the load"
                )
            return self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            return WorkerError(CRASHED)
        except Exception as error:  # the answer cannot be unpickled
            return unexpected(error)

    def cancel(self) -> None:
        """From any thread: make this job and all later ones fail."""
        with self._lock, suppress(ProcessLookupError):
            self._cancelled = True
            if self._pid:
                os.kill(self._pid, signal.SIGKILL)

    def close(self) -> None:
        with self._lock, suppress(ProcessLookupError, ChildProcessError):
            if pid := self._pid:
                self._pid, give_up = None, time.monotonic() + _REAP_SECONDS
                with self.pipe, self._lifeline:
                    os.kill(pid, signal.SIGKILL)
                while not os.waitpid(pid, os.WNOHANG)[0] and time.monotonic() < give_up:
                    time.sleep(0.001)

    def _start(self) -> None:
        (self.pipe, jobs), (lifeline, self._lifeline) = Pipe(), Pipe(duplex=False)
        # The worker must not hear a Ctrl-C before it has come to ignore it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            if not (self._fork and threading.active_count() == 1):
                self._pid = _spawn(jobs.fileno(), lifeline.fileno(), self._background)
            elif pid := os.fork():
                self._pid = pid
            else:
                self._lifeline.close()
                _serve(jobs.fileno(), lifeline.fileno(), self._background)
        except OSError as error:
            self.pipe.close()
            self._lifeline.close()
            raise WorkerError(f"cannot start a worker process: {error.strerror}") from None
        finally:
            jobs.close()
            lifeline.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def run_in(
    workers: list[Worker],
    work: Callable[[Item], Done],
    jobs: Iterable[tuple[Item, float]],
    *,
    ordered: bool = False,
) -> Generator[tuple[Item, Done | Exception]]:
    """Yield each item with its result or its exception. Closing this ends the workers.

    A job is an item and the seconds that it may take. Jobs are drawn only as they are needed.
    """
    waiting, idle, limit = enumerate(jobs), workers[::-1], 8 * len(workers)
    busy: dict[Worker, tuple[int, Item]] = {}
    ended: dict[int, tuple[Item, Done | Exception]] = {}
    turn = 0  # how many have been yielded
    with ExitStack() as stack:
        for worker in workers:
            stack.enter_context(closing(worker))
        while True:
            # Workers get their next jobs first, so that they do not wait for our caller.
            for number, (item, seconds) in islice(waiting, min(len(idle), limit - len(busy) - len(ended))):
                idle[-1].submit(work, item, seconds=seconds)
                busy[idle.pop()] = number, item
            if not (busy or ended):
                return
            first = turn if ordered else next(iter(ended), None)
            if first is not None and first in ended:
                turn += 1
                yield ended.pop(first)
                continue
            ready = wait([worker.pipe for worker in busy], min(map(Worker.seconds_left, busy)))
            for worker in [worker for worker in busy if worker.pipe in ready or not worker.seconds_left()]:
                number, item = busy.pop(worker)
                ended[number] = item, worker.result()
                idle.append(worker)


def run_each(
    work: Callable[[Item], Done], items: Iterable[Item], processes: int, may_fork: bool = True
) -> Generator[tuple[Item, Done | Exception]]:
    """`run_in` for a command that a user watches: in the foreground, and in this process if one will do."""
    waiting = iter(items)
    first = list(islice(waiting, processes))
    if len(first) <= 1:
        yield from ((item, attempt(work, item)) for item in chain(first, waiting))
        return
    workers = [Worker(background=False, fork=may_fork and sys.platform == "linux") for _ in first]
    # A file here holds no lease and the run can be interrupted, so it has no deadline.
    jobs, crashed = ((item, math.inf) for item in chain(first, waiting)), []
    with closing(run_in(workers, work, jobs)) as results:
        for item, result in results:
            if isinstance(result, WorkerError):
                crashed.append((item, math.inf))
            else:
                yield item, result
    yield from run_in(workers[:1], work, crashed)  # alone, a file may find the memory that it needs


def attempt(work: Callable[..., Done], *arguments: object) -> Done | Exception:
    try:
        return work(*arguments)
    except Exception as error:
        return error


def _spawn(jobs: int, lifeline: int, background: bool) -> int:
    """multiprocessing's spawn would add a process of its own, and import the parent's main module."""
    free = max(jobs, lifeline) + 1
    code = f"from {__name__} import _serve; _serve({free}, {free + 1}, {background})"
    inherited = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": str(sys.flags.utf8_mode)}
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-c", code],
        (_HEAP if background else {}) | os.environ | inherited,
        file_actions=[(os.POSIX_SPAWN_DUP2, jobs, free), (os.POSIX_SPAWN_DUP2, lifeline, free + 1)],
    )


def _serve(jobs: int, lifeline: int, background: bool) -> NoReturn:
    """The whole life of a worker."""
    try:
        gc.freeze()  # or each full collection would go through, and copy, what was forked from the parent
        # A terminal and systemd signal the whole group. The parent stops us, or first drains its backlog.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        threading.Thread(target=_die_with_parent, args=[lifeline], daemon=True).start()
        if background:
            warnings.simplefilter("ignore")
            os.nice(NICENESS)
        pipe = Connection(jobs)
        while True:
            function, arguments = pipe.recv()
            result = attempt(function, *arguments)
            if background and isinstance(result, Exception) and not isinstance(result, MedcodecError):
                result = unexpected(result)
            if unpicklable := attempt(pipe.send, result):
                pipe.send(unexpected(unpicklable))
            del result  # an exception holds its frames, and they hold the pixels
    finally:
        os._exit(1)


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # nothing is ever written there
    os._exit(1)


def unexpected(error: Exception) -> WorkerError:
    return WorkerError(f"its worker met an unexpected {type(error).__name__}")

"""Worker processes. A fault in one costs a single job, and none outlives its parent."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import TypeVar

from medcodec.errors import MedcodecError

T = TypeVar("T")
R = TypeVar("R")

NICENESS = 10  # answering a sender comes first


class WorkerDiedError(MedcodecError):
    """The process ended, or met a fault that nobody foresaw, during a call."""


class Worker:
    """One process, started when it is first needed and again after it dies. Used by one thread."""

    def __init__(self) -> None:
        self._running: tuple[BaseProcess, Connection] | None = None
        self._cancelled = False
        self._lock = threading.Lock()

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        try:
            pipe = self._pipe()
            pipe.send((function, arguments))
            result: R | MedcodecError = pipe.recv()
        except (EOFError, OSError):
            self.close()
            raise WorkerDiedError("its worker process died; was it out of memory?") from None
        if isinstance(result, MedcodecError):
            raise result
        return result

    def cancel(self) -> None:
        """From any thread: make this call and all later ones fail."""
        with self._lock:
            self._cancelled = True
            if self._running:
                self._running[0].kill()

    def close(self) -> None:
        with self._lock:
            if self._running:
                (process, pipe), self._running = self._running, None
                process.kill()
                process.join()
                pipe.close()

    def _pipe(self) -> Connection:
        if self._running and not self._running[0].is_alive():
            self.close()
        with self._lock:
            if self._cancelled:
                raise EOFError
            if not self._running:
                context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=[theirs], daemon=True)
                with theirs:
                    process.start()
                self._running = process, ours
            return self._running[1]


def in_workers(
    function: Callable[[T], R], items: Iterable[T], jobs: int
) -> Iterator[tuple[T, R | MedcodecError]]:
    """Each item with its result or its error, in order. Items are drawn only as they are needed."""
    workers = [Worker() for _ in range(jobs)]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def call(item: T) -> tuple[T, R | MedcodecError]:
        worker = idle.get()
        try:
            return item, worker.call(function, item)
        except MedcodecError as error:
            return item, error
        finally:
            idle.put(worker)

    window: deque[Future[tuple[T, R | MedcodecError]]] = deque()
    threads = ThreadPoolExecutor(jobs)
    try:
        for item in items:
            window.append(threads.submit(call, item))
            if len(window) > 8 * jobs:
                yield window.popleft().result()
        yield from (future.result() for future in window)
    finally:
        for worker in workers:
            worker.cancel()
        threads.shutdown()
        for worker in workers:
            worker.close()


def _serve(pipe: Connection) -> None:
    # A terminal and systemd signal the whole group, and the parent may still want its backlog drained.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    warnings.simplefilter("ignore")  # pydicom's quote the values that they are about
    os.nice(NICENESS)
    with suppress(EOFError, OSError):
        while True:
            function, arguments = pipe.recv()
            try:
                result = function(*arguments)
            except MedcodecError as error:
                result = error
            except Exception as error:
                result = WorkerDiedError(f"its worker met an unexpected {type(error).__name__}")
            pipe.send(result)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)

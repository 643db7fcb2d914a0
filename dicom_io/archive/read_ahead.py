"""Restores the next instances on every core while their reader takes them in order.

Every way out of the archive uses this, and `send` does too. What waits for the reader is scratch files, and
only a few of them, so a retrieval takes little memory however large its study or slow its peer.
"""

import atexit
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from typing import Generic, NamedTuple, TypeVar

from medcodec.errors import MedcodecError
from medcodec.threads import cores

Item = TypeVar("Item")
Opened = TypeVar("Opened")

AHEAD_BYTES = 128 << 20  # of the originals that one reader has waiting, but for the last
_RUNS_AHEAD = 2  # for each thread
_MOST_AHEAD = 256  # items, however small
_EXIT_SECONDS = 5


class Job(NamedTuple, Generic[Item]):
    item: Item
    size: int  # of its original
    run: Hashable = None  # jobs that name the same run share their decoding, so one thread does them in turn
    seconds: float | None = None  # how long the reader waits for it


class _Load:
    """The threads that are restoring in this process, for all of its readers."""

    def __init__(self) -> None:
        self.changed, self.threads = threading.Condition(), set[threading.Thread | None]()

    def remove(self, thread: threading.Thread | None) -> None:
        with self.changed:
            self.threads.discard(thread)
            self.changed.notify_all()

    def wait_until(self, most: int, seconds: float) -> None:
        with self.changed:
            self.changed.wait_for(lambda: len(self.threads) <= most, seconds)


_load = _Load()
# A thread that came back from the codec while Python shuts down would abort the process.
atexit.register(_load.wait_until, 0, _EXIT_SECONDS)


def give_way(threads: int, seconds: float) -> None:
    """Wait, for this long at most, until no more than so many threads are restoring."""
    _load.wait_until(threads, seconds)


def read_ahead(
    open_: Callable[[Item, int], AbstractContextManager[Opened]],
    jobs: Iterable[Job[Item]],
    threads: int | None = None,
) -> closing[Generator[tuple[Item, Callable[[], Opened]], None, None]]:
    """Use in a `with` block. Gives each item in order, with a function that returns what was opened for it.

    `open_` is called in another thread with an item and the threads that it may use. The function raises
    what `open_` raised, and its result is closed when the next item is asked for. Only the caller's thread
    draws on `jobs`.
    """
    return closing(_Reader(open_, threads or cores()).read(jobs))


class _Slot(Generic[Item, Opened]):
    opened: Opened

    def __init__(self, job: Job[Item]) -> None:
        self.job, self.run = job, self if job.run is None else job.run
        self.stack, self.done = ExitStack(), threading.Event()
        self.error: BaseException | None = None
        self.thread: threading.Thread | None = None
        self.is_wanted = True


class _Reader(Generic[Item, Opened]):
    """It always has a thread for the item that is due, and more while cores are spare.

    `_load.changed` guards its lists.
    """

    def __init__(
        self, open_: Callable[[Item, int], AbstractContextManager[Opened]], most_threads: int
    ) -> None:
        self._open, self._most_threads = open_, most_threads
        self._share = max(most_threads, cores())  # the load at which it starts no thread to work ahead
        self._ahead = deque[_Slot[Item, Opened]]()  # all that the reader has yet to finish with
        self._waiting = list[_Slot[Item, Opened]]()  # those that no thread has taken
        self._running = list[_Slot[Item, Opened]]()  # one for each thread

    def read(self, jobs: Iterable[Job[Item]]) -> Generator[tuple[Item, Callable[[], Opened]], None, None]:
        slots = map(_Slot[Item, Opened], jobs)
        try:
            while True:
                while self._has_room() and (slot := next(slots, None)):
                    with _load.changed:
                        self._ahead.append(slot)
                        self._waiting.append(slot)
                if not self._ahead:
                    return
                self._start_threads()
                yield self._ahead[0].job.item, self._result
                self._drop_first()
        finally:
            with _load.changed:
                self._waiting.clear()
            while self._ahead:
                self._drop_first()

    def _has_room(self) -> bool:
        if len(self._ahead) >= _MOST_AHEAD:
            return False
        runs = len({slot.run for slot in self._ahead})
        return (
            runs <= _RUNS_AHEAD * self._most_threads
            and sum(slot.job.size for slot in self._ahead) < AHEAD_BYTES
        )

    def _result(self) -> Opened:
        slot = self._ahead[0]
        if not slot.done.wait(slot.job.seconds):
            _load.remove(slot.thread)  # it is stuck, and uses no core
            raise MedcodecError(
                f"the wait for it was stopped after {slot.job.seconds:.0f} s; check the storage"
            )
        if slot.error:
            raise slot.error
        return slot.opened

    def _drop_first(self) -> None:
        """If a thread is still at it, that thread cleans up and ends. It may be stuck, so it is replaced."""
        with _load.changed:
            slot = self._ahead.popleft()
            slot.is_wanted = False
            if slot in self._waiting:
                self._waiting.remove(slot)
            elif slot in self._running:
                return self._running.remove(slot)
        slot.stack.close()

    def _start_threads(self) -> None:
        with _load.changed:
            while len(self._running) < self._most_threads:
                is_due = self._ahead[0] in self._waiting[:1]
                if not (is_due or len(_load.threads) < self._share) or not (slot := self._take()):
                    return
                (thread := threading.Thread(target=self._work, args=[slot], daemon=True)).start()
                _load.threads.add(thread)

    def _take(self) -> _Slot[Item, Opened] | None:
        busy = {slot.run for slot in self._running}
        if slot := next((slot for slot in self._waiting if slot.run not in busy), None):
            self._waiting.remove(slot)
            self._running.append(slot)
        return slot

    def _work(self, slot: _Slot[Item, Opened] | None) -> None:
        try:
            while slot:
                with _load.changed:
                    slot.thread = threading.current_thread()
                    threads = max(self._most_threads // max(len(self._ahead), 1), 1)
                try:
                    slot.opened = slot.stack.enter_context(self._open(slot.job.item, threads))
                except BaseException as error:
                    slot.error = error
                slot = self._finish(slot)
        finally:
            _load.remove(threading.current_thread())

    def _finish(self, slot: _Slot[Item, Opened]) -> _Slot[Item, Opened] | None:
        """Returns the thread's next slot."""
        with _load.changed:
            if slot.is_wanted:
                self._running.remove(slot)
                slot.done.set()
                return None if self._running and len(_load.threads) > self._share else self._take()
        with suppress(OSError):
            slot.stack.close()
        return None

"""Tells the user what became of each file, and of them all."""

import errno
import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from dicom_io.batch.drafts import is_draft
from dicom_io.batch.walk import Entry, Kind
from dicom_io.results import Outcome, Result
from medcodec.errors import MedcodecError

from .terminal import count_text, printable, size_text, warn

_LABELS = {Outcome.EDITED: "restored with an edited header", Outcome.PRESENT: "already done"}


class Report:
    """Warnings and errors go to standard error as they come; the summary goes to standard output."""

    def __init__(
        self, always: Iterable[Outcome], as_json: bool, labels: dict[Outcome, str] | None = None
    ) -> None:
        self.counts = Counter(dict.fromkeys(always, 0))
        self.reasons = Counter[str]()
        self._labels, self._as_json = _LABELS | (labels or {}), as_json
        self._files: list[dict[str, Any]] = []
        self._before = self._after = 0
        self._start = time.monotonic()

    def add_problems(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.kind is Kind.SKIPPED:
                warn(f"{entry.path}: skipped, {entry.problem}")
            elif entry.kind is Kind.UNREADABLE:
                self.add(entry.path, None, MedcodecError(entry.problem))

    def add(self, source: Path, target: Path | None, result: Result | Exception) -> None:
        if isinstance(result, Exception):
            result = Result(Outcome.FAILED, 0, 0, note=explain(result, source))
            complain(source, result.note)
        elif result.note:
            warn(f"{source}: {result.note}")
        self.counts[result.outcome] += 1
        if result.outcome is Outcome.KEPT:
            self.reasons[str(result.reason)] += 1
        self._before += result.source_size
        self._after += result.target_size
        if self._as_json:
            self._files.append({"source": str(source), "target": target and str(target), **vars(result)})

    def close(self, with_sizes: bool = True) -> None:
        seconds = time.monotonic() - self._start
        if self._as_json:
            totals = {"bytes_before": self._before, "bytes_after": self._after, "seconds": round(seconds, 3)}
            counts = {str(outcome): self.counts[outcome] for outcome in Outcome}
            click.echo(
                json.dumps({**counts, "kept_because": self.reasons, **totals, "files": self._files}, indent=2)
            )
            return
        counted = (outcome for outcome in Outcome if outcome in self.counts)
        parts = [f"{self.counts[outcome]:,} {self._labels.get(outcome, outcome)}" for outcome in counted]
        click.echo(f"{count_text(self.counts.total(), 'file')}: {', '.join(parts)}")
        for reason, count in self.reasons.most_common() if with_sizes else ():
            click.echo(f"  {count:,} kept: {reason}")
        if with_sizes and self._before:
            saved = f" ({1 - self._after / self._before:.1%} smaller)" if self._after < self._before else ""
            speed = size_text(max(self._before, self._after) / seconds)
            sizes = f"{size_text(self._before)} -> {size_text(self._after)}"
            click.echo(f"{sizes}{saved} in {seconds:.1f} s, {speed}/s")


def complain(path: Path, text: str) -> None:
    click.echo(printable(f"error: {path}: {text}"), file=sys.stderr)


def explain(error: Exception, source: Path) -> str:
    if isinstance(error, MedcodecError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; try --jobs 1"
    if not isinstance(error, OSError):
        return f"unexpected {error!r}; the file is unchanged, please report this"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error.strerror}; free some space and run the same command again"
    if not error.filename or Path(error.filename) == source:
        return error.strerror or str(error)
    place = Path(error.filename)
    where = f"in {place.parent}" if is_draft(place.name) else place
    return f"cannot write {where}: {error.strerror}"


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on standard error, if that is a terminal. It has no thread, so workers can still be forked."""
    if not sys.stderr.isatty() or total < 2:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns, drawn = (*Progress.get_default_columns(), MofNCompleteColumn()), 0.0
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        task = bar.add_task(label, total=total)

        def advance() -> None:
            nonlocal drawn
            bar.advance(task)
            if time.monotonic() - drawn > 0.1:
                drawn = time.monotonic()
                bar.refresh()

        yield advance

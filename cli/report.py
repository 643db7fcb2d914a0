"""Tells the user what became of each file, and of them all."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from dicom_io.batch.plan import Step
from dicom_io.convert.compress import KeptJpeg
from dicom_io.errors import cause_of, is_disk_full
from dicom_io.results import Outcome, Reason, Result, size_text
from dicom_io.storage.atomic import is_temporary
from dicom_io.storage.pipes import Endpoint
from dicom_io.storage.walk import Kind
from medcodec.errors import MedcodecError

from .terminal import count_text, printable, warn

_LABELS = {Outcome.EDITED: "restored with an edited header", Outcome.PRESENT: "already done"}
REASONS = {
    Reason.NOT_DICOM: "not DICOM",
    Reason.NO_IMAGE: "no image",
    Reason.DICOMDIR: "DICOMDIR",
    Reason.ALREADY_OURS: "already compressed by medcodec",
    Reason.NOT_OURS: "not compressed by medcodec",
    Reason.LOSSY: "lossy or video",
    Reason.NEEDS_TRANSCODE: "JPEG XL, which needs --transcode",
    Reason.NOT_SMALLER: "would not shrink",
    Reason.NOT_REPRODUCIBLE: "could not be restored exactly",
    Reason.MALFORMED: "malformed",
    Reason.UNSUPPORTED: "unsupported format",
    Reason.LINKED: "a link",
}
_OPENING = '{\n  "files": ['  # rows are printed as they come, since there may be millions


class Report:
    """Warnings and errors go to standard error as they come; the summary goes to standard output."""

    def __init__(
        self,
        always: Iterable[Outcome],
        as_json: bool,
        labels: dict[Outcome, str] | None = None,
        with_sizes: bool = True,
        to_stderr: bool = False,
    ) -> None:
        self.counts = Counter(dict.fromkeys(always, 0))
        self.reasons = Counter[Reason]()
        self._labels, self.as_json, self._with_sizes = _LABELS | (labels or {}), as_json, with_sizes
        self.hint = ""  # the summary's last line
        self._before = self._after = self._mismatches = self._jpeg_bytes = 0
        self._warnings: list[dict[str, str]] = []
        self._echo = partial(click.echo, err=to_stderr)
        self._start = time.monotonic()

    def add_problem(self, step: Step) -> None:
        if step.kind is Kind.SKIPPED:
            warn(f"{step.source}: skipped, {step.problem}")
        else:
            self.add(step.source, None, MedcodecError(step.problem.replace(f"{step.source}: ", "", 1)))

    def add(self, source: Endpoint | str, target: Endpoint | None, result: Result | Exception) -> None:
        if isinstance(result, Warning):
            self._warnings.append({"source": str(source), "note": str(result)})
            warn(f"{source}: {result}")
            return
        if isinstance(result, Exception):
            result = Result(Outcome.FAILED, 0, 0, note=explain(result, source))
            complain(source, result.note)
        elif result.note:
            warn(f"{source}: {result.note}")
        self.counts[result.outcome] += 1
        if result.outcome is Outcome.KEPT and result.reason:
            self.reasons[result.reason] += 1
        self._mismatches += result.mismatch
        self._jpeg_bytes += result.source_size * isinstance(result, KeptJpeg)
        self._before += result.source_size
        self._after += result.target_size
        if self.as_json:
            row = json.dumps({"source": str(source), "target": target and str(target), **vars(result)})
            self._echo(f"{_OPENING if self.counts.total() == 1 else ','}\n    {row}", nl=False)

    def close(self) -> None:
        seconds = time.monotonic() - self._start
        if self.as_json:
            totals = {"bytes_before": self._before, "bytes_after": self._after, "seconds": round(seconds, 3)}
            counts = {str(outcome): self.counts[outcome] for outcome in Outcome}
            rest = json.dumps(
                {
                    **counts,
                    "mismatches": self._mismatches,
                    "kept_because": self.reasons,
                    "jpeg_bytes": self._jpeg_bytes,
                    **self._more_totals(),
                    **totals,
                },
                indent=2,
            )
            self._echo(f"{'' if self.counts.total() else _OPENING}\n  ],{rest.removeprefix('{')}")
            return
        counted = (outcome for outcome in Outcome if outcome in self.counts)
        parts = [f"{self.counts[outcome]:,} {self._labels.get(outcome, outcome)}" for outcome in counted]
        self._echo(f"{count_text(self.counts.total(), 'file')}: {', '.join(parts)}")
        for reason, count in self.reasons.most_common() if self._with_sizes else ():
            self._echo(f"  {count:,} kept: {REASONS[reason]}")
        for line in self._more_lines():
            self._echo(line)
        if self._with_sizes and self._before:
            speed = size_text(max(self._before, self._after) / seconds)
            self._echo(f"{sizes_text(self._before, self._after)} in {seconds:.1f} s, {speed}/s")
        if self._jpeg_bytes:
            self._echo(
                f"{size_text(self._jpeg_bytes)} of it is JPEG, which --jpeg would shrink with no loss."
            )
        if self.hint:
            self._echo(self.hint)

    def finish(self) -> None:
        self.close()
        if self.counts[Outcome.FAILED]:
            raise SystemExit(1)

    def _more_totals(self) -> dict[str, Any]:
        return {"warnings": self._warnings} if self._warnings else {}

    def _more_lines(self) -> Iterable[str]:
        return ()


def sizes_text(before: int, after: int) -> str:
    saved = f" ({1 - after / before:.1%} smaller)" if after < before else ""
    return f"{size_text(before)} -> {size_text(after)}{saved}"


def complain(path: Endpoint | str, text: str) -> None:
    click.echo(printable(f"error: {path}: {text}"), file=sys.stderr)


def explain(error: Exception, source: Endpoint | str) -> str:
    if isinstance(error, MedcodecError):
        return str(error).removeprefix(f"{source}: ")
    if isinstance(error, MemoryError):
        return "there is not enough memory; try --jobs 1"
    if not isinstance(error, OSError):
        return f"unexpected {error!r}; the file is unchanged, please report this"
    if is_disk_full(error):
        return f"{error.strerror}, so the run stops here; free some space and run the same command again"
    if not error.filename or error.filename in (str(source), os.path.abspath(str(source))):  # noqa: PTH100
        return cause_of(error)
    place = Path(error.filename)
    where = f"in {place.parent}" if is_temporary(place.name) else error.filename
    return f"cannot write {where}: {error.strerror}"


@contextmanager
def progress(label: str, count: Callable[[], int | None]) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. It has no thread, so workers can still be forked."""
    if not sys.stderr.isatty() or (total := count()) in (0, 1):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns, drawn = (*Progress.get_default_columns(), MofNCompleteColumn()), 0.0
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)

        def advance(files: float) -> None:
            nonlocal drawn
            bar.advance(task, files)
            if time.monotonic() - drawn > 0.1:
                drawn = time.monotonic()
                bar.refresh()

        yield advance

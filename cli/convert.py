"""What `compress` and `decompress` share: sources, a target, and running the plan."""

import os
import signal
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .options import jobs_option, json_option
from .terminal import printable, warn

if TYPE_CHECKING:
    from dicom_io.batch.actions import Action
    from dicom_io.batch.plan import Plan
    from dicom_io.results import Outcome

INTERRUPTED = 130


def conversion_options(command: Callable[..., None]) -> Callable[..., None]:
    source = click.Path(exists=True, readable=False, path_type=Path)
    decorators: list[Callable[[Any], Any]] = [
        click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=source),
        click.option("--output", "-o", metavar="TARGET", help="The file or folder to write."),
        click.option(
            "--in-place", is_flag=True, help="Replace each file, keeping its permissions and times."
        ),
        click.option("--overwrite", is_flag=True, help="Replace files that exist in TARGET."),
        jobs_option,
        json_option,
    ]
    for decorate in reversed(decorators):
        command = decorate(command)
    return command


def convert(
    action: "Action",
    success: "Outcome",
    sources: tuple[Path, ...],
    output: str | None,
    in_place: bool,
    overwrite: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    from dicom_io.batch.runner import carry_out
    from dicom_io.parallel import cores
    from dicom_io.results import Outcome, Reason

    from .report import Report, progress

    report = Report([success, Outcome.KEPT, Outcome.FAILED], as_json)
    plan = _plan(sources, output, in_place)
    report.add_problems(plan.problems)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            progress("Working", len(plan.pairs)) as advance,
            closing(carry_out(plan, action, jobs or cores(), overwrite)) as results,
        ):
            for job, result in results:
                report.add(job.source, job.target, result)
                advance()
    except KeyboardInterrupt:
        report.close()
        warn("interrupted; every file is whole, and the same command will finish the job")
        raise SystemExit(INTERRUPTED) from None
    if report.reasons[Reason.DICOMDIR] and report.counts[Outcome.COMPRESSED]:
        warn(
            "a DICOMDIR lists files that are now in a private syntax, so this is no longer standard media; "
            "decompress them before giving them to a viewer"
        )
    report.close()
    if report.counts[Outcome.FAILED]:
        raise SystemExit(1)


def _plan(sources: tuple[Path, ...], output: str | None, in_place: bool) -> "Plan":
    from dicom_io.batch.plan import PlanError, plan_copy, plan_in_place

    if in_place and output is not None:
        raise click.UsageError("give -o TARGET or --in-place, not both")
    if in_place:
        return plan_in_place(sources)
    if not output:
        raise click.UsageError("say where the files go: -o TARGET, or --in-place")
    try:
        return plan_copy(sources, Path(output).expanduser(), into_folder=output.endswith(os.sep))
    except PlanError as error:
        raise click.UsageError(printable(str(error))) from None

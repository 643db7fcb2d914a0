from contextlib import closing
from pathlib import Path

import click

from .options import jobs_option, json_option, paths_argument
from .terminal import warn


@click.command()
@paths_argument
@jobs_option
@json_option
def command(paths: tuple[Path, ...], jobs: int | None, as_json: bool) -> None:
    """Check that compressed files restore to their originals. Nothing is written.

    The exit status is 1 if a file is damaged, or if its header is not the one that was compressed.
    """
    from dicom_io.batch.pool import run_each
    from dicom_io.batch.walk import Kind, walk_all
    from dicom_io.files import verify_file
    from dicom_io.parallel import cores
    from dicom_io.results import Outcome

    from .report import Report, progress

    labels = {
        Outcome.RESTORED: "verified",
        Outcome.EDITED: "intact but for the header",
        Outcome.KEPT: "not compressed by medcodec",
    }
    report, entries = Report([Outcome.RESTORED, Outcome.FAILED], as_json, labels), list(walk_all(paths))
    report.add_problems(entries)
    files = [entry.path for entry in entries if entry.kind is Kind.FILE]
    with (
        progress("Verifying", len(files)) as advance,
        closing(run_each(verify_file, files, jobs or cores())) as results,
    ):
        for path, result in results:
            report.add(path, None, result)
            advance()
    if report.counts[Outcome.KEPT] == report.counts.total():
        warn("none of these files was compressed by medcodec, so nothing was checked")
    report.close(with_sizes=False)
    if report.counts[Outcome.FAILED] or report.counts[Outcome.EDITED]:
        raise SystemExit(1)

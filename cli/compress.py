from typing import Any

import click

from .convert import conversion_options, convert
from .options import method_option


@click.command()
@conversion_options
@method_option
@click.option(
    "--transcode",
    is_flag=True,
    help="Also take lossless JPEG 2000, HTJ2K and JPEG XL. They restore to uncompressed files with the "
    "same pixels, not to the same bytes.",
)
def command(method: str, transcode: bool, **options: Any) -> None:
    """Compress DICOM files and folders.

    TARGET mirrors a folder. Each file is restored in memory and checked before it is written. What cannot
    be restored exactly, or would not shrink, is kept as it is. An interrupted run can be run again.
    SOURCE and TARGET may be s3://BUCKET/PREFIX.
    """
    from dicom_io.batch.actions import Compress
    from dicom_io.results import Outcome

    convert(Compress(method, transcode), Outcome.COMPRESSED, **options)

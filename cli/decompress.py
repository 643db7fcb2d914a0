from typing import Any

import click

from dicom_io.syntaxes import WAYS_OUT

from .convert import conversion_options, convert


@click.command()
@conversion_options
@click.option(
    "--to",
    type=click.Choice(list(WAYS_OUT), case_sensitive=False),
    help="Write every lossless image in this standard syntax, with the same pixels and UIDs.",
)
def command(to: str | None, **options: Any) -> None:
    """Restore the original files, byte for byte, or write a standard transfer syntax.

    TARGET mirrors a folder. Files that medcodec did not compress are kept as they are.
    SOURCE and TARGET may be s3://BUCKET/PREFIX.
    """
    from dicom_io.batch.actions import Decompress
    from dicom_io.results import Outcome

    convert(Decompress(to), Outcome.CONVERTED if to else Outcome.RESTORED, **options)

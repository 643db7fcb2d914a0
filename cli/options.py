"""Options that several commands share."""

from pathlib import Path
from typing import Any

import click

from medcodec.errors import UnsupportedError


class Method(click.ParamType):  # type: ignore[type-arg]  # generic only in newer versions of click
    name = "method"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from medcodec import methods

        try:
            methods.resolve(value)
        except UnsupportedError as error:
            self.fail(str(error), param, ctx)
        return str(value)


def _default_method() -> str:
    import medcodec

    return medcodec.DEFAULT_METHOD


_METHOD_HELP = "fast, balanced (the default) or max: each is smaller and slower than the one before."

method_option = click.option("--method", "-m", type=Method(), default=_default_method, help=_METHOD_HELP)
optional_method_option = click.option("--method", "-m", type=Method(), help=_METHOD_HELP)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Cores to use.  [default: all]"
)
paths_argument = click.argument(
    "paths",
    metavar="PATH...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, readable=False, path_type=Path),
)

"""Text that is safe and pleasant to print."""

import sys

import click


def printable(text: str) -> str:
    """Escape what a terminal would obey, and the bytes of a file name that are not text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def warn(text: str) -> None:
    click.echo(f"warning: {printable(text)}", file=sys.stderr)  # which a progress bar redirects


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")

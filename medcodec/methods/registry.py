"""The one table of methods. A method's module is imported when it is first used."""

import dataclasses
import enum
import functools
import importlib
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from medcodec.errors import UnsupportedError
from medcodec.methods import auto
from medcodec.methods.base import Method


class Entry(NamedTuple):
    number: int  # stored in streams: never changed or reused
    module: str
    class_name: str


METHODS = {
    "fast": Entry(1, "fast", "Fast"),
    "balanced": Entry(2, "neural", "Balanced"),
    "max": Entry(3, "neural", "Max"),
    "gct-i": Entry(4, "gct.pixels", "GctI"),
    "gct-g": Entry(5, "gct.pixels", "GctG"),
    "gct-w": Entry(6, "gct.coefficients", "GctW"),
    "alca": Entry(7, "wavelets.conditional", "Alca"),
    "mint-uca": Entry(8, "wavelets.conditional", "MintUca"),
    "mct": Entry(9, "layers.multilayer", "Mct"),
    "nct": Entry(10, "layers.multilayer", "Nct"),
    "xor-lzw": Entry(11, "xor_lzw", "XorLzw"),
    "ctw": Entry(12, "ctw", "Ctw"),
    "ppa": Entry(13, "ppa", "Ppa"),
}
AUTO = "auto"  # has no number: a stream names the method that won


def names() -> list[str]:
    return [*METHODS, AUTO]


@functools.lru_cache(maxsize=64)
def resolve(text: str) -> Method:
    """The method that "name" or "name:option=value,option=value" stands for. "auto" starts from `max`."""
    name, _, settings = text.partition(":")
    if name not in names():
        raise UnsupportedError(f"there is no method {name!r}; choose from {', '.join(names())}")
    kind: Any = class_of("max" if name == AUTO else name)
    hints = typing.get_type_hints(kind)
    types = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    options = {}
    for setting in filter(None, settings.split(",")):
        option, _, value = setting.partition("=")
        if option not in types:
            raise UnsupportedError(f"{name} has no option {option!r}; it has {', '.join(types) or 'none'}")
        options[option] = _parse(f"{name}:{option}", value, types[option])
    method: Method = kind(**options)
    return method


def candidates(text: str, stack: NDArray[Any]) -> Iterator[Method]:
    """The methods to try on an array of (frames, channels, rows, columns); the smallest stream is kept."""
    method = resolve(text)
    yield from map(resolve, auto.suggestions(stack)) if text.partition(":")[0] == AUTO else [method]


@functools.cache
def class_of(name: str) -> type[Method]:
    entry = METHODS[name]
    kind: type[Method] = getattr(
        importlib.import_module(f"medcodec.methods.{entry.module}"), entry.class_name
    )
    return kind


def number_of(name: str) -> int:
    return METHODS[name].number


def name_of(number: int) -> str:
    for name, entry in METHODS.items():
        if entry.number == number:
            return name
    raise UnsupportedError(f"the stream uses method number {number}, which needs a newer medcodec")


def name_of_method(method: Method) -> str:
    return next(name for name, entry in METHODS.items() if entry.class_name == type(method).__name__)


def _parse(option: str, text: str, kind: Any) -> object:
    choices: dict[str, object]
    if kind is int:
        if text.isascii() and text.isdigit() and len(text) < 10:
            return int(text)
        raise UnsupportedError(f"{option} is {text!r}; use a whole number")
    if kind is bool:
        choices = {"true": True, "false": False}
    elif isinstance(kind, enum.EnumMeta):
        choices = {name.lower(): kind[name] for name in kind.__members__}
    else:
        choices = {str(choice): choice for choice in typing.get_args(kind)}
    if text.lower() not in choices:
        raise UnsupportedError(f"{option} is {text!r}; choose from {', '.join(choices)}")
    return choices[text.lower()]

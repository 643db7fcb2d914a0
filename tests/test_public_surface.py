"""What programs may rely on. public_surface.txt may gain lines, but a released line must stay true."""

import dataclasses
import enum
import inspect
from pathlib import Path

import click

import dicom_io
import medcodec
from dicom_io.node.settings import PARSERS
from dicom_io.packs.reader import Pack
from medcodec.cli.main import group
from medcodec.methods import registry

PACK_METHODS = "__enter__", "close", "dcmread", "names", "read"  # its others are not public


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])


def python_names(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from python_names(value)
        elif inspect.isfunction(value):
            yield f"{path}{signature(value)}"
        elif not inspect.isclass(value):
            yield f"{path} = {value!r}"
        elif issubclass(value, enum.Enum):
            yield from (f"{path}.{member.name} = {member.value!r}" for member in value)
        elif issubclass(value, Exception):
            yield f"{path} is {', '.join(base.__name__ for base in value.__bases__)}"
        else:
            members = {*vars(value), *(field.name for field in dataclasses.fields(value))}
            yield from (f"{path}.{member}" for member in members if not member.startswith("_"))


def flags(command, path):
    yield path
    for parameter in command.params:
        kind = parameter.type
        takes = "|".join(kind.choices) if isinstance(kind, click.Choice) else "value"
        names = " ".join(parameter.opts + parameter.secondary_opts)
        if isinstance(parameter, click.Argument):
            yield f"{path} {names.upper()}{'...' * (parameter.nargs != 1)}"
        elif not parameter.hidden:
            yield f"{path} {names}" + f" <{takes}>" * (not parameter.is_flag)
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from flags(command.get_command(None, name), f"{path} {name}")


def methods():
    for name, entry in registry.METHODS.items():
        yield f"method {name} is number {entry.number}"
        yield from (f"method {name}:{field.name}" for field in dataclasses.fields(registry.class_of(name)))
    yield f"method {registry.AUTO}"


def surface():
    names = [*python_names(medcodec), *python_names(dicom_io)]
    names += [f"dicom_io.open_pack().{name}{signature(getattr(Pack, name))}" for name in PACK_METHODS]
    return sorted([*names, *flags(group, "medcodec"), *methods(), *(f"setting {key}" for key in PARSERS)])


def test_the_public_surface_is_the_pinned_one():
    assert surface() == Path(__file__).with_name("public_surface.txt").read_text().splitlines()

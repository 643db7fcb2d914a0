"""The engine gives the same bytes on processors that this machine is not."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import medcodec
from medcodec.methods import engine
from medcodec.methods.neural import models
from support import frozen
from support.images import assert_same
from support.programs import program

FOREIGN = Path(__file__).parent / "foreign"
ROOT = Path(__file__).parents[2]


class ForeignKernels:
    """Decodes with a program, and checks that it encodes to the same bytes as this machine."""

    def __init__(self, *command):
        self.command, self.own, self.planes = command, engine.kernels(), 0
        self.designs = {id(models.load(number)[0]): design for number, design in models.DESIGNS.items()}

    def decode(self, code, rows, columns, top, references, native=None, weights=None):
        def listed(values):
            return [np.size(values), *np.ravel(values).tolist()]

        numbers = [rows, columns, top, len(references), *(n for plane in references for n in listed(plane))]
        numbers += listed(weights if native else [])
        if native:
            d = self.designs[id(native)]
            numbers += [*d.effort, len(d.windows), *(n for window in d.windows for n in window)]
            numbers += [
                d.errors,
                d.differences,
                d.magnitudes,
                d.components,
                d.gates,
                d.every,
                d.batch,
                d.rate,
            ]
            numbers += [int(d.referenced), int(d.quick), *listed(d.hidden), *listed(d.orders)]
        output = subprocess.check_output(
            self.command, input=" ".join(map(str, numbers + listed(code))), text=True
        )
        values, encoded = (list(map(int, line.split())) for line in output.splitlines())
        values = np.array(values, np.uint16).reshape(rows, columns)
        assert bytes(encoded) == self.own.encode(values, top, references, native, weights)
        self.planes += 1
        return values


def build(folder, compiler, *options):
    flags = re.search(r"set\(flags (.*) -Wall", (ROOT / "CMakeLists.txt").read_text())[1].split()
    flags += ["-std=c++20", "-static", "-DENGINE_BUILD=foreign", f"-I{ROOT / 'medcodec' / 'native'}"]
    subprocess.run(
        [program(compiler), *flags, *options, FOREIGN / "main.cpp", "-o", folder / "engine"], check=True
    )
    return folder / "engine"


def check_frozen_streams(kernels, monkeypatch):
    monkeypatch.setattr(engine, "_named", lambda name: kernels)
    for name, (_, array) in frozen.cases().items():
        assert_same(medcodec.decode((frozen.FOLDER / name).read_bytes(), threads=1), array)
    assert kernels.planes > 30


def test_aarch64(tmp_path, monkeypatch):
    emulator = program("qemu-aarch64")
    built = build(tmp_path, "aarch64-linux-gnu-g++", "-O3", "-DENGINE_WIDTH=4")
    check_frozen_streams(ForeignKernels(emulator, built), monkeypatch)


def test_avx512_with_its_instructions_emulated(tmp_path, monkeypatch):
    """So that the AVX-512 source is run even where the processor cannot run its build."""
    if not Path("/usr/include/simde/x86/avx512.h").exists():
        pytest.skip("needs the SIMDe headers (libsimde-dev)")
    built = build(
        tmp_path, "g++", "-O1", "-DENGINE_WIDTH=16", "-Wno-psabi", "-include", FOREIGN / "avx512.hpp"
    )
    check_frozen_streams(ForeignKernels(built), monkeypatch)

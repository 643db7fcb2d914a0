"""Nothing about the machine or the process changes a stream."""

import ctypes
import platform
import subprocess

import numpy as np
import pytest

import medcodec
from medcodec import _native
from support.images import assert_same, noise, phantom, screen
from support.programs import program

METHODS = ["fast", "balanced", "max"]
BUILDS = [build.name for build in _native.engine.available()]

# Flush-to-zero, denormals-are-zero and rounding upwards, as a careless library might leave them.
SET_MODE = {
    "x86_64": "unsigned old = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(mode); return old;",
    "aarch64": "unsigned old = __builtin_aarch64_get_fpcr(); __builtin_aarch64_set_fpcr(mode); return old;",
}
ODD_MODE = {"x86_64": 0xDFC0, "aarch64": 0x1400000}


def arrays():
    fading = np.zeros((40, 700), "u2")  # sums and errors die away along the rows, with no flat step
    fading[:, :30], fading[::8] = noise((40, 30), 4095), 1
    return [
        phantom(150, 131, 65535).astype("u2"),
        np.stack([phantom(50, 70, 255, seed) for seed in range(3)], -1).astype("u1"),
        np.stack([screen(48, 96), screen(48, 96, 1)]),
        np.where(noise((60, 90), 30) == 0, 65535, noise((60, 90), 1, 1)).astype("u2"),
        fading,
    ]


@pytest.mark.parametrize("method", METHODS)
def test_every_instruction_set_writes_and_reads_the_same_bytes(method, monkeypatch):
    for array in arrays():
        streams = set()
        for build in BUILDS:
            monkeypatch.setenv("MEDCODEC_ISA", build)
            streams.add(medcodec.encode(array, method))
            assert_same(medcodec.decode(*streams), array)
        assert len(streams) == 1


def test_an_unknown_instruction_set_is_named(monkeypatch):
    monkeypatch.setenv("MEDCODEC_ISA", "sse9")
    with pytest.raises(medcodec.UnsupportedError, match=r"MEDCODEC_ISA is 'sse9'.*portable"):
        medcodec.encode(phantom().astype("u2"))


@pytest.mark.parametrize("method", METHODS)
def test_the_thread_count_changes_nothing(method):
    array = np.stack([phantom(64, 80, seed=seed) for seed in range(30)]).astype("u2")
    stream = medcodec.encode(array, method, threads=1)
    assert medcodec.encode(array, method, threads=3) == stream
    assert_same(medcodec.decode(stream, threads=3), array)


def test_the_floating_point_mode_changes_nothing_and_is_left_alone(tmp_path):
    if (machine := platform.machine()) not in SET_MODE:
        pytest.skip("needs an x86_64 or aarch64 processor")
    source = f'extern "C" unsigned set_mode(unsigned mode) {{ {SET_MODE[machine]} }}'
    command = [program("g++"), "-shared", "-xc++", "-", "-o", tmp_path / "mode.so"]
    subprocess.run(command, input=source, text=True, check=True)
    set_mode = ctypes.CDLL(tmp_path / "mode.so").set_mode
    for method in METHODS:
        for array in arrays():
            stream = medcodec.encode(array, method)
            usual = set_mode(ODD_MODE[machine])
            try:
                flushed = np.float32(2**-120) * np.float32(2**-20) == 0
                again, restored = (
                    medcodec.encode(array, method, threads=1),
                    medcodec.decode(stream, threads=1),
                )
            finally:
                left = set_mode(usual)
            assert flushed and left & ~0x3F == ODD_MODE[machine]
            assert again == stream
            assert_same(restored, array)

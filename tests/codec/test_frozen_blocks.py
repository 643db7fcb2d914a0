"""Blocks that a release wrote must decode for good. Add to them, but never change one."""

import hashlib
from importlib import resources

import numpy as np
import pytest

from medcodec import _native, blocks
from support import frozen_blocks
from support.images import assert_same
from support.reference import block

CASES = frozen_blocks.cases()
TRAINED = {"weights-7.bin": "3cb3b42e4d6b825d", "weights-8.bin": "7abcb64d4ce054e3"}


@pytest.mark.parametrize("build", [build.name for build in _native.engine.available()])
def test_every_build_decodes_the_frozen_blocks(build, monkeypatch):
    monkeypatch.setenv("MEDCODEC_ISA", build)
    assert {path.name for path in frozen_blocks.FOLDER.iterdir()} == set(CASES)
    for name, (_, frames, _) in CASES.items():
        assert_same(
            np.array(list(blocks.decode((frozen_blocks.FOLDER / name).read_bytes()))), np.array(frames)
        )


def test_the_specification_decodes_them_and_they_use_all_of_it():
    met = set()
    for name, (_, frames, _) in CASES.items():
        assert_same(np.array(block.decode((frozen_blocks.FOLDER / name).read_bytes(), met)), np.array(frames))
    parts = {"step": (0, 1, 2, 3, 4, 5, 7), "kind": range(5), "model": (2, 3, 7, 8, 10)}
    parts |= {"references": range(4), "residuals": range(3)}
    assert met >= {"single", "weighted"} | {f"{part} {n}" for part, numbers in parts.items() for n in numbers}


@pytest.mark.parametrize("name", TRAINED)
def test_trained_weights_never_change(name):
    data = (resources.files("medcodec.methods.neural") / name).read_bytes()
    assert hashlib.sha256(data).hexdigest().startswith(TRAINED[name])

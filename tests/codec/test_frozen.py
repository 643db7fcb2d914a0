"""Streams that a release wrote must decode for good. Add to them, but never change one."""

import hashlib
from importlib import resources

import pytest

import medcodec
from medcodec import _native
from medcodec.methods.registry import METHODS
from support import frozen
from support.images import assert_same

CASES = frozen.cases() | frozen.further_cases()
TRAINED = {
    "ctw-1.bin": "58bb1fb288de385b",
    "neural/weights-1.bin": "a8d014b1e34eb548",
    "neural/weights-2.bin": "519f05e93d8afaad",
    "neural/weights-3.bin": "4718ce9e6eb1b7b6",
    "neural/weights-4.bin": "77ecb32c293c861d",
    "neural/weights-5.bin": "f31b77ce74db5c53",
    "neural/weights-6.bin": "954b366ce4416e27",
    "neural/weights-9.bin": "76a4556571a48832",
    "neural/weights-10.bin": "b0e183ce2316b932",
}


@pytest.mark.parametrize("build", [build.name for build in _native.engine.available()])
@pytest.mark.parametrize("name", CASES)
def test_every_build_decodes_the_frozen_streams(name, build, monkeypatch):
    monkeypatch.setenv("MEDCODEC_ISA", build)
    assert_same(medcodec.decode((frozen.FOLDER / name).read_bytes()), CASES[name][1])


def test_every_method_has_coded_streams_and_none_is_forgotten():
    streams = {path.name: path.read_bytes() for path in frozen.FOLDER.iterdir()}
    assert set(streams) == set(CASES)
    coded = [data for name, data in streams.items() if len(data) < CASES[name][1].nbytes]
    assert {medcodec.info(data).method for data in coded} == set(METHODS)


@pytest.mark.parametrize("name", TRAINED)
def test_trained_weights_never_change(name):
    data = (resources.files("medcodec.methods") / name).read_bytes()
    assert hashlib.sha256(data).hexdigest().startswith(TRAINED[name])

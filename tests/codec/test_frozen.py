import pytest

import medcodec
from medcodec import _native
from medcodec.methods.neural import models
from support import frozen
from support.images import assert_same
from support.reference.container import Decoder

CASES = frozen.cases()


@pytest.mark.parametrize("build", [build.name for build in _native.engine.available()])
@pytest.mark.parametrize("name", CASES)
def test_every_build_decodes_the_frozen_streams(name, build, monkeypatch):
    monkeypatch.setenv("MEDCODEC_ISA", build)
    assert_same(medcodec.decode((frozen.FOLDER / name).read_bytes()), CASES[name][1])


def test_the_specification_decodes_them_and_they_use_all_of_it():
    decoder = Decoder()
    for name, (_, array) in CASES.items():
        assert_same(decoder.decode((frozen.FOLDER / name).read_bytes()), array)
    parts = {"raw", "planes", "offset", "ranks", "table", "split", "apart", "joined", "model None"}
    parts |= {f"model {number}" for number in models.DESIGNS}
    for kind, count in {"storage": 4, "form": 3, "bitmap": 3}.items():
        parts |= {f"{kind} {number}" for number in range(count)}
    assert decoder.met == parts

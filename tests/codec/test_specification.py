"""A plain NumPy decoder, written from docs/format.md and docs/format-quick.md, proves those pages."""

import numpy as np
import pytest

import medcodec
from medcodec.methods.neural import models
from support import frozen
from support.images import assert_same, noise
from support.reference.container import Decoder


def test_the_specification_decodes_them_and_they_use_all_of_it():
    decoder = Decoder()
    for name, (_, array) in frozen.cases().items():
        assert_same(decoder.decode((frozen.FOLDER / name).read_bytes()), array)
    parts = {"raw", "planes", "offset", "ranks", "table", "split", "per_frame", "concatenated", "model None"}
    parts |= {f"model {number}" for number, design in models.DESIGNS.items() if design.codes_streams}
    for kind, count in {"storage": 4, "form": 3, "bitmap": 3}.items():
        parts |= {f"{kind} {number}" for number in range(count)}
    assert decoder.met == parts


@pytest.mark.parametrize("shape", [(35, 21), (19, 5, 3), (2, 33, 34)])
def test_it_holds_at_every_edge_and_where_the_quick_networks_saturate(shape):
    outliers = (noise(shape, 40, 1) == 0) * noise(shape, 60_000, 2)
    array = (np.indices(shape).sum(0) * 3 + noise(shape, 5) + outliers).astype("u2")
    decoder = Decoder()
    assert_same(decoder.decode(medcodec.encode(array)), array)
    assert decoder.met >= {"model 9", "model 10" if len(shape) > 2 else "model 9"}

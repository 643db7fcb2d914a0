import numpy as np
import pytest

import medcodec
from medcodec.methods import auto
from support.images import assert_same, noise, phantom, screen


@pytest.mark.parametrize("array", [screen(128, 192), phantom(96, 96) > 1700, phantom(64, 64).astype("u2")])
def test_auto_keeps_the_smallest_stream(array):
    stream = medcodec.encode(array, "auto")
    assert_same(medcodec.decode(stream), array)
    assert len(stream) <= len(medcodec.encode(array, "max"))
    assert medcodec.info(stream).method != "auto"


def test_a_context_tree_wins_on_a_mask():
    assert medcodec.info(medcodec.encode(phantom(96, 96) > 1700, "auto")).method in ("nct", "gct-i", "ctw")


def test_only_flat_or_sparse_images_get_more_tries():
    palette = noise((16, 16), 200).repeat(4, 0).repeat(4, 1)
    for array in (screen(), palette, phantom() > 1700):
        assert "nct" in auto.suggestions(array[None, None])
    for array in (
        phantom(96, 96),
        noise((64, 64), 255),
        np.broadcast_to(noise((70, 70), 99), (9, 3, 70, 70)),
    ):
        assert auto.suggestions(np.array(array, ndmin=4)) == ["max"]

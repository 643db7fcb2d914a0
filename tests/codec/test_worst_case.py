import numpy as np
import pytest

import medcodec
from support.images import assert_same, noise

HEADER = 24


def hostile_frames(side):
    board = np.indices((side, side)).sum(0) % 2
    spikes = np.where(noise((side, side), 96, 1) == 0, noise((side, side), 65535, 2), 1000)
    turning = noise((side, side), 65535, 3)
    turning[: side // 2] = 7
    return {
        "noise": noise((side, side), 65535),
        "checkerboard": board * 65535,
        "noisy checkerboard": board * 65000 + noise((side, side), 535),
        "spikes": spikes,
        "constant turning to noise": turning,
        "noise turning constant": turning[::-1],
    }


@pytest.mark.parametrize("kind", hostile_frames(2))
@pytest.mark.parametrize("method", medcodec.methods.names())
def test_hostile_frames_round_trip_within_the_raw_size(method, kind):
    array = hostile_frames(256 if method in ("fast", "balanced", "max") else 32)[kind].astype("u2")
    stream = medcodec.encode(array, method)
    assert_same(medcodec.decode(stream), array)
    assert len(stream) <= array.nbytes + HEADER


def test_many_bands_of_noise_cost_one_header():
    array = noise((40, 64, 64, 3), 255).astype("u1")
    stream = medcodec.encode(array, "fast")
    assert len(stream) <= array.nbytes + HEADER
    assert_same(medcodec.decode(stream, frame=33), array[33])

import numpy as np
import pytest

import medcodec
from support.images import assert_same, image, noise, phantom

WORKING = ["fast", "balanced", "max"]


def streams(method):
    yield phantom(20, 24, 255).astype("u1")
    if method in WORKING:
        yield np.stack([phantom(18, 20, 255, seed) * 5 - 700 for seed in range(3)], -1).astype("i2")
    if method == "fast":
        yield np.stack([image("f4", 6, 8, seed) for seed in range(4)])
        yield noise((4, 5), 255).astype("u1")


@pytest.mark.parametrize("method", medcodec.methods.names())
def test_every_truncation_is_an_error(method):
    for array in streams(method):
        stream = medcodec.encode(array, method)
        for length in range(len(stream)):
            with pytest.raises(medcodec.CorruptStreamError):
                medcodec.decode(stream[:length])


@pytest.mark.parametrize("method", medcodec.methods.names())
def test_a_flipped_bit_is_an_error_or_harmless(method):
    for array in streams(method):
        stream = medcodec.encode(array, method)
        bits = 8 * len(stream)
        for bit in range(bits) if method == "fast" else range(0, bits, bits // 200 | 1):
            damaged = bytearray(stream)
            damaged[bit // 8] ^= 1 << bit % 8
            try:
                restored = medcodec.decode(damaged)
            except medcodec.MedcodecError:
                continue
            assert_same(restored, array)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import medcodec
from support.images import DTYPES, assert_same, image, noise, phantom, screen

pytestmark = pytest.mark.parametrize("method", medcodec.methods.names())


def round_trip(array, method, **options):
    before = array.tobytes()
    stream = medcodec.encode(array, method, **options)
    assert array.tobytes() == before
    assert_same(medcodec.decode(stream), array)
    return stream


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype(method, dtype):
    round_trip(image(dtype), method)


@pytest.mark.parametrize("shape", [(1, 1), (1, 200), (200, 1), (2, 2), (15, 3), (16, 64), (17, 65), (33, 5)])
def test_awkward_sizes(method, shape):
    round_trip((np.indices(shape).sum(0) + noise(shape, 2)).astype("u2"), method)


def test_colour_and_volumes(method):
    frames = np.stack([image("u1", 36, 40, seed) for seed in range(6)])
    round_trip(frames[:3], method)
    round_trip(frames[:1], method)
    round_trip(np.moveaxis(frames[:3], 0, -1), method)
    round_trip(np.moveaxis(frames.reshape(2, 3, 36, 40), 1, -1), method)


def test_screen(method):
    assert len(round_trip(screen(), method)) < screen().nbytes


def test_any_strides_and_byte_order(method):
    array = phantom(40, 44).astype(">i2")
    for view in (array, array.T, array[::-1, ::2], np.broadcast_to(array[20], (9, 44))):
        round_trip(view, method)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
def test_every_float_bit_pattern_survives(method, dtype):
    array = image(dtype)
    array[0, :5] = [np.inf, -np.inf, -0.0, np.nan, np.finfo(dtype).smallest_subnormal]
    bits = array.view(dtype.replace("f", "u"))
    bits[1, :8] = bits[0, 0] + np.arange(1, 9, dtype=bits.dtype)  # signalling NaNs with payloads
    round_trip(array, method)


@settings(max_examples=25)
@given(st.data())
def test_arbitrary_arrays(method, data):
    shape = data.draw(arrays.array_shapes(min_dims=2, max_dims=3, max_side=20))
    round_trip(data.draw(arrays.arrays(st.sampled_from(DTYPES).map(np.dtype), shape)), method)


def test_the_result_is_an_ordinary_array_that_can_be_changed(method):
    ramp = np.arange(40 * 50, dtype="u2").reshape(40, 50)
    for array in (ramp, ramp * 0, ramp * 40503, ramp.astype("f4"), ramp.reshape(8, 10, 25)):
        restored = medcodec.decode(medcodec.encode(array, method))
        assert_same(restored, array)
        assert restored.flags.writeable and restored.flags.c_contiguous and restored.flags.aligned

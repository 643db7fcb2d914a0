"""Small synthetic images, made with integers alone so that they are the same everywhere."""

import numpy as np

DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]


def noise(shape, top, seed=0):
    """Uniform over 0..top, from a hash, because NumPy's generators may change between versions."""
    words = np.arange(np.prod(shape), dtype=np.uint64) + np.uint64(seed * 1_000_003 + 1)
    for _ in range(3):
        words = (words ^ words >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    return ((words >> np.uint64(24)) % np.uint64(top + 1)).astype(np.int64).reshape(shape)


def phantom(rows=48, columns=56, top=4095, seed=0):
    """A shaded disc with correlated noise, on a background of zero."""
    y, x = np.ogrid[:rows, :columns]
    radius = (2 * y - rows) ** 2 * 256 // rows**2 + (2 * x - columns) ** 2 * 256 // columns**2
    grain = noise((rows + 1, columns + 1), max(top // 200, 1), seed)
    grain = grain[1:, 1:] + grain[:-1, 1:] + grain[1:, :-1] + grain[:-1, :-1]
    body = top // 4 + (256 - radius) * top // 1024 + (radius < 40) * (top // 8) + grain
    return np.where(radius < 256, np.minimum(body, top), 0)


def screen(rows=64, columns=96, seed=0):
    """Rows of repeated glyphs, like the text on an ultrasound screen."""
    glyphs = noise((5, 8, 6), 2, seed) // 2 * 200
    glyphs[:, -1] = glyphs[:, :, -1] = 0
    text = glyphs[noise((rows // 8, columns // 6), 4, seed + 1)]
    return text.swapaxes(1, 2).reshape(rows // 8 * 8, -1).astype(np.uint8) + 20


def image(dtype, rows=24, columns=28, seed=0):
    """The phantom over most of a dtype's range."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return phantom(rows, columns, seed=seed) > 1700
    if dtype.kind == "f":
        return ((phantom(rows, columns, seed=seed) - 1500) / 7).astype(dtype)
    limits = np.iinfo(dtype)
    return (phantom(rows, columns, limits.max - limits.min, seed) + limits.min).astype(dtype)


def assert_same(restored, array):
    assert (restored.shape, restored.dtype) == (array.shape, array.dtype)
    assert restored.tobytes() == array.tobytes()

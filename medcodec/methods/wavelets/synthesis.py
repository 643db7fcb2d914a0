"""Enlarges a low-pass image for display, with the filter of least squared error (Boulgouris, eq. 34).

Nothing here is part of the format, so it may use floats freely.
"""

import functools
from itertools import product

import numpy as np

from medcodec.methods.base import Plane, Values
from medcodec.methods.wavelets.pyramid import Floats, Size, Transform, mirrored

CORRELATION = 0.95  # between neighbouring pixels, in the paper's image model (eq. 18)
REACH = 4  # of the filter, in pixels of the larger image
GRID = 32  # frequencies each way


def enlarged(transform: Transform, low: Floats, sizes: list[Size], plane: Plane) -> Values:
    """Bring the low-pass image up through each of `sizes`."""
    for size in sizes:
        low = _doubled(low, _kernel(transform), size)
    rounded: Values = np.rint(low).clip(0, plane.top).astype(np.uint16)
    return rounded


def _doubled(low: Floats, kernel: Floats, size: Size) -> Floats:
    rows, columns = (mirrored(np.arange(-REACH, side + REACH, 2), side) // 2 for side in size)
    padded, image = low[np.ix_(rows, columns)], np.zeros(size)
    for y, x in product(range(2 * REACH + 1), repeat=2):
        part = image[y % 2 :: 2, x % 2 :: 2]
        part += kernel[y, x] * padded[(y + 1) // 2 :, (x + 1) // 2 :][: len(part), : part.shape[1]]
    return image


@functools.cache
def _kernel(transform: Transform) -> Floats:
    down, across = np.indices((GRID, GRID)) * (2 * np.pi / GRID)
    spectrum = 1 / np.prod(1 + CORRELATION**2 - 2 * CORRELATION * np.cos([down, across]), axis=0)  # eq. 19
    analysis = transform.response(down, across)
    aliases = (analysis**2 * spectrum).reshape(2, GRID // 2, 2, GRID // 2).sum(axis=(0, 2))
    taps = np.fft.ifft2(analysis * spectrum / np.tile(aliases, (2, 2))).real
    kernel: Floats = np.roll(taps, (REACH, REACH), (0, 1))[: 2 * REACH + 1, : 2 * REACH + 1]
    for y, x in product(range(2), repeat=2):
        kernel[y::2, x::2] /= kernel[y::2, x::2].sum()  # so that a flat image stays flat
    return kernel

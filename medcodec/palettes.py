"""Finds the palette of a colour image that has few colours."""

import numpy as np
from numpy.typing import NDArray

from medcodec.samples import Stack

MAX_COLOURS = 1024


def find(stack: Stack) -> tuple[NDArray[np.uint64], NDArray[np.uint16]] | None:
    """The palette, shaped (channels, colours), and each pixel's index in it."""
    return None

"""Turns a frame into 8-bit grey or RGB as a viewer would show it (PS3.3 C.11 and C.7.6.3)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.multival import MultiValue
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut, apply_voi

from dicom_io.errors import MalformedError
from medcodec.previews import shrink

Shades = NDArray[np.floating[Any]]  # from 0 for black to 1 for white

YBR_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)


class Window(NamedTuple):
    centre: float
    width: float


def picture(
    stored: NDArray[Any], attributes: Dataset, frame: int, max_side: int, window: Window | None = None
) -> NDArray[np.uint8]:
    """`stored` is the frame's stored values. `window` replaces the file's own, for grey images."""
    try:
        with np.errstate(all="ignore"):  # floats may be infinite or not numbers
            shades = _shades(_image_bits(stored, attributes), attributes, frame, window)
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise MalformedError(f"the attributes that say how to display it are unusable: {error}") from None
    levels: NDArray[np.uint8] = np.rint(255 * shrink(np.nan_to_num(shades).clip(0, 1), max_side)).astype("u1")
    return levels


def _image_bits(stored: NDArray[Any], attributes: Dataset) -> NDArray[Any]:
    """Drop overlay bits, and extend the sign."""
    allocated = 8 * stored.itemsize
    bits = attributes.get("BitsStored") or allocated
    if stored.dtype.kind not in "iu" or not 0 < bits < allocated:
        return stored
    high = attributes.get("HighBit")
    high = high if high is not None and bits - 1 <= high < allocated else bits - 1
    kind = "i" if attributes.get("PixelRepresentation") else "u"
    values: NDArray[Any] = (
        stored.astype(f"{kind}{stored.itemsize}") << allocated - 1 - high >> allocated - bits
    )
    return values


def _shades(values: NDArray[Any], attributes: Dataset, frame: int, window: Window | None) -> Shades:
    photometric = attributes.get("PhotometricInterpretation")
    shades: Shades
    if values.ndim == 3:
        shades = values.astype(np.float32) / (2 ** (attributes.get("BitsStored") or 8) - 1)
        if photometric in ("YBR_FULL", "YBR_FULL_422"):
            shades = (shades - np.array([0, 128 / 255, 128 / 255], np.float32)) @ YBR_TO_RGB
    elif photometric == "PALETTE COLOR":
        colours = apply_color_lut(values, attributes)[..., :3]
        # Some writers put 8-bit entries in 16-bit words.
        shades = colours.astype(np.float32) / (255 if colours.max() < 256 else 65535)
    else:
        shades = _greys(values, attributes, frame, window)
        if photometric == "MONOCHROME1" or attributes.get("PresentationLUTShape") == "INVERSE":
            shades = 1 - shades
    return shades


def _greys(stored: NDArray[Any], attributes: Dataset, frame: int, window: Window | None) -> Shades:
    rescale = _group(attributes, frame, "PixelValueTransformationSequence")
    if rescale.get("ModalityLUTSequence"):
        values = apply_modality_lut(stored, rescale).astype(np.float64)
    else:
        values = stored * (_number(rescale, "RescaleSlope") or 1.0) + (
            _number(rescale, "RescaleIntercept") or 0
        )
    if window:
        return _windowed(values, window, "LINEAR")
    voi = _group(attributes, frame, "FrameVOILUTSequence")
    centre, width = _number(voi, "WindowCenter"), _number(voi, "WindowWidth")
    if centre is not None and width is not None and width > 0:
        return _windowed(values, Window(centre, width), voi.get("VOILUTFunction"))
    if tables := voi.get("VOILUTSequence"):
        levels: Shades = apply_voi(np.rint(values).astype(np.int64), voi).astype(np.float32)
        return levels / np.float32(2 ** tables[0].LUTDescriptor[2] - 1)
    shown = values[np.isfinite(values) & (stored != attributes.get("PixelPaddingValue"))]
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0, 0)
    return _windowed(values, Window((low + high) / 2, high - low), "LINEAR_EXACT")


def _windowed(values: NDArray[Any], window: Window, function: str | None) -> Shades:
    """PS3.3 C.11.2.1.2 and C.11.2.1.3."""
    centre, width = window
    if function not in ("SIGMOID", "LINEAR_EXACT") and width > 1:
        centre, width = centre - 0.5, width - 1
    shades: Shades = ((values - centre) / width if width else np.sign(values - centre)).astype(np.float32)
    if function == "SIGMOID":
        shades = np.tanh(2 * shades) / 2
    shades += 0.5 if width else 0
    return shades


def _group(attributes: Dataset, frame: int, keyword: str) -> Dataset:
    """Enhanced images keep these attributes in a functional group, for each frame or for all."""
    groups = [
        *(attributes.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1],
        *(attributes.get("SharedFunctionalGroupsSequence") or []),
    ]
    return next((group.get(keyword)[0] for group in groups if group.get(keyword)), attributes)


def _number(attributes: Dataset, keyword: str) -> float | None:
    """The first value, or None if there is no usable one."""
    try:
        value = attributes.get(keyword)
        number = float(value[0] if isinstance(value, MultiValue) else value)
    except (IndexError, TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None

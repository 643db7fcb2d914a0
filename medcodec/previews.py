"""Reduced images of streams."""

from typing import Any

from numpy.typing import NDArray

from medcodec.codec import decode, info
from medcodec.wire import Data


def preview(data: Data, max_side: int) -> NDArray[Any]:
    about = info(data)
    frame = decode(data, frame=about.frames // 2)
    step = -(-max(frame.shape[:2]) // max_side)
    return frame[::step, ::step]

"""Small sets of frames that between them use every part of the block format.

The blocks in tests/codec/frozen_blocks must decode for good. Run this file to write those of new cases.
"""

from pathlib import Path

import numpy as np

from medcodec import blocks
from medcodec.blocks import Hint
from support.images import image, noise, phantom, screen

FOLDER = Path(__file__).parents[1] / "codec" / "frozen_blocks"


def slices(count, rows=36, columns=40, top=2000):
    """Neighbours share most of their noise, as overlapping slices do."""
    grain = noise((count + 2, rows, columns), 30)
    body = phantom(rows, columns, top)
    return [((body + grain[n : n + 3].sum(0)) * (body > 0)).astype("u2") for n in range(count)]


def volume(frames):
    return frames, [Hint(0, float(number), 1) for number in range(len(frames))]


def cine(frames):
    return list(frames), [Hint()] * len(frames)


def cases():
    """Each block's file name, and its method, frames and hints."""
    thin = slices(3, 30, 36)
    padded = [np.where(frame, frame.astype("i2") - 1000, -3024).astype("i2") for frame in thin]
    small, text = slices(6, 16, 30), screen(16, 48)
    thick = sum(small[:3]) // 3
    tinted = [
        np.stack([frame // 9 + 5, frame // 9, frame // 9 + 2], -1)
        + np.uint16(noise((16, 30, 1), 3) + noise((16, 30, 3), 20, n) // 20)
        for n, frame in enumerate(np.array(slices(2, 30, 42))[:, 7:23, 6:36])
    ]
    colours = np.array([[0, 0, 0], [90, 90, 90], [250, 20, 9]], "u1")
    found = {
        "ct": ("balanced", *volume(padded)),
        "max": ("max", *volume(small[:3])),
        "fast": ("fast", *volume([*small[:3], small[1], small[0] * 0])),
        "time": ("balanced", small, [Hint(0, float(number // 3)) for number in range(6)]),
        "slab": ("balanced", [*small[:3], thick], [*volume(small[:3])[1], Hint(1, 1, 3)]),
        "colour": ("balanced", *cine([frame.astype("u1") for frame in tinted])),
        "text": ("balanced", *cine([text, np.roll(text, 6, 1)])),
        "palette": (
            "fast",
            *cine([colours[np.roll(text, n, 1) // 200 + np.arange(48) % 2] for n in range(2)]),
        ),
        "rescaled": (
            "fast",
            *volume([(phantom(33, 34, 120, n) * (7 + 4 * n)).astype("i2") for n in range(2)]),
        ),
        "float": ("fast", *cine([image(">f4", 16, 20, seed) for seed in range(2)])),
        "noise": ("balanced", *cine(noise((2, 4, 5), 65535).astype("u2"))),
    }
    found |= {f"quick-{name}": found[name] for name in ("ct", "time", "slab")}  # with model 10, not 7
    return {f"{name}.mcb": case for name, case in found.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, (method, frames, hints) in cases().items():
        if not (FOLDER / name).exists():
            (FOLDER / name).write_bytes(blocks.encode(frames, hints, method))

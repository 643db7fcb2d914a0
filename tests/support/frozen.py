"""Small arrays that between them use every part of the format, and the streams that were made of them.

The streams in tests/codec/frozen must decode for good. Run this file to write those of new cases.
"""

from pathlib import Path

import numpy as np

import medcodec
from medcodec.methods.registry import METHODS
from support.images import image, noise, phantom, screen

FOLDER = Path(__file__).parents[1] / "codec" / "frozen"


def _engine_cases():
    """For each working method: every model, flat areas, padding, two references and several strips."""
    ct = np.pad(phantom(30, 40), ((5, 0), (28, 12)))
    text = np.pad(screen(16, 60), ((0, 3), (0, 0)))
    return {
        "ct": np.where(ct, ct - 1500, -3024).astype("i2"),
        "colour": np.stack(
            [phantom(18, 20, 2000, 1) + noise((18, 20), 9, seed) for seed in range(3)], -1
        ).astype("u2"),
        "text": np.stack([text, np.roll(text, 6, 1) // 2]) + (noise(text.shape, 15) == 0),
    }


def _quick_cases():
    """The others were written with models 1 and 2, and these with 9 and 10."""
    return {
        "quick-ct": _engine_cases()["ct"],
        "quick-colour": _engine_cases()["colour"],
        "quick-long": phantom(120, 66, 700).astype("u2"),
    }


def _container_cases():
    small = phantom(12, 14, 255)
    grey = np.stack([phantom(33, 34, 120, seed) for seed in range(2)])
    ramp = np.arange(20 * 24).reshape(20, 24)
    return {
        "raw": noise((4, 5), 65535).astype(">u2"),
        "mask": np.stack([noise((33, 34), 1) > 0, np.ones((33, 34), bool)]),
        "palette": np.array([[0, 0, 0], [90, 90, 90], [250, 20, 9]], "u1")[
            screen(16, 24) // 200 + ramp[:16] % 2
        ],
        "grey-as-colour": np.stack([phantom(12, 14, 900)] * 3, -1).astype("u2"),
        "sparse": (ramp // 8 * 37).astype("u2"),
        "patchy": np.flatnonzero(noise(120, 1, 3))[ramp // 8].astype("u1"),
        "rescaled": (grey * np.array([7, 11])[:, None, None]).astype("i2"),
        "overlay": (phantom(16, 24) | (screen(16, 24) > 20) << 14).astype("u2"),
        "unextended-sign": (phantom(20, 24) - 1200 & 0xFFF).astype("u2"),
        "tiny-frames": np.stack([np.roll(small, shift, 1) for shift in range(4)]).astype("u1"),
        "wide": (np.arange(4100) // 1500 * np.ones((2, 1))).astype("i1"),
        "dose": image("u4", 16, 20),
        "float": image(">f4", 16, 20),
    }


def cases():
    """Each stream's file name, and its method and array: those that the NumPy decoder reads too."""
    chosen = [(method, case) for method in ("fast", "balanced", "max") for case in _engine_cases().items()]
    chosen += [("fast", case) for case in _container_cases().items()]
    chosen += [("balanced", ("long", phantom(170, 66, 700).astype("u2")))]  # hundreds of updates, 24 taps
    chosen += [("balanced", case) for case in _quick_cases().items()]
    return {f"{method}-{name}.mc": (method, array) for method, (name, array) in chosen}


def further_cases():
    """Every method: on 16 bits, and on a plane long enough for its counts to halve and its trees to grow."""
    ct = _engine_cases()["ct"]
    long = np.vstack([phantom(104, 120, 255), screen(24, 120)]).astype("u1")
    deep = {f"{method}-ct.mc": (method, ct) for method in METHODS if f"{method}-ct.mc" not in cases()}
    deep["max-large.mc"] = "max", np.pad(phantom(90, 100, 700), 100).astype("u2")  # 60 taps
    # So many steps that the network learns from only every other one.
    deep["balanced-quick-large.mc"] = "balanced", np.pad(phantom(60, 100, 700), 210).astype("u2")
    return deep | {f"{method}-picture.mc": (method, long) for method in METHODS}


if __name__ == "__main__":
    for name, (method, array) in (cases() | further_cases()).items():
        if not (FOLDER / name).exists():
            (FOLDER / name).write_bytes(medcodec.encode(array, method))

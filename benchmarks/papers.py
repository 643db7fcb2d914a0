"""The papers' methods on the classic photographs: bits per pixel beside the papers', and the time limits.

    python benchmarks/papers.py CORPUS/classic [--times] [--method M]...

Prints Markdown, and exits with 1 if a figure or a limit is missed.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

import medcodec

Picture = NDArray[np.uint8]
IMAGES = ("barb", "cameraman", "goldhill", "peppers", "zelda", "crowd", "bridge")
TOLERANCE = 1.03
PUBLISHED: dict[str, dict[str, float]] = {
    "gct-i": {"barb": 5.751, "cameraman": 5.246, "goldhill": 5.513, "peppers": 4.981, "zelda": 4.460},
    "gct-g": {"barb": 5.196, "cameraman": 5.004, "goldhill": 4.914, "peppers": 4.752, "zelda": 4.185},
    "gct-w": {"barb": 5.069, "cameraman": 5.254, "goldhill": 4.987, "peppers": 4.789, "zelda": 4.150},
    "gct-w:levels=5,contexts=5,parent=true": {
        "barb": 5.068,
        "cameraman": 5.247,
        "goldhill": 4.984,
        "peppers": 4.806,
        "zelda": 4.159,
    },
    "alca": {"barb": 4.46, "peppers": 4.44, "crowd": 3.93},
    "mint-uca": {"barb": 4.77, "peppers": 4.48, "crowd": 3.96},
    "mct": {"goldhill": 4.96, "crowd": 4.09},
    "mct:separation=bps": {"goldhill": 5.68, "crowd": 4.76, "bridge": 4.40},
    "mct:separation=gcs": {"goldhill": 5.10, "crowd": 4.38, "bridge": 4.93},
    "mct:separation=pes": {"bridge": 5.80},
    "nct": {"goldhill": 5.02, "crowd": 4.13},
    "nct:separation=gcs": {"goldhill": 5.08, "crowd": 4.14},
    "nct:separation=gcpes": {"goldhill": 4.88, "crowd": 4.24},
}
OVER_JPEG_LS = {"xor-lzw": 1.25, "ctw": 1.02, "ppa": 1.02}  # at most, as a mean over the images
DECODE_SECONDS = 2


@dataclass(frozen=True)
class Result:
    bits: float  # per pixel, with the header
    encode_seconds: float
    decode_seconds: float


def load(folder: Path, name: str) -> Picture:
    with Image.open(folder / f"{name}.pgm") as image:
        return np.asarray(image)


def measure(picture: Picture, method: str) -> Result:
    start = time.perf_counter()
    stream = medcodec.encode(picture, method, threads=1)
    middle = time.perf_counter()
    restored = medcodec.decode(stream, threads=1)
    end = time.perf_counter()
    if not np.array_equal(restored, picture):
        raise AssertionError(f"{method} changed the pixels")
    return Result(8 * len(stream) / picture.size, middle - start, end - middle)


def jpeg_ls_bits(picture: Picture) -> float:
    return 8 * len(imagecodecs.jpegls_encode(picture)) / picture.size


def report(method: str, pictures: dict[str, Picture], times: bool) -> bool:
    """Print a method's row, and return whether it meets every target."""
    results = {name: measure(picture, method) for name, picture in pictures.items()}
    published = PUBLISHED.get(method, {})
    ratio = fmean(results[name].bits / jpeg_ls_bits(picture) for name, picture in pictures.items())
    met = ratio <= OVER_JPEG_LS.get(method, ratio)
    met &= all(results[name].bits <= TOLERANCE * bits for name, bits in published.items())
    cells = [
        f"{result.bits:.2f}" + (f" ({published[name]:.2f})" if name in published else "")
        for name, result in results.items()
    ]
    cells.append(f"{ratio:.3f}")
    if times:
        encode = max(result.encode_seconds for result in results.values())
        decode = max(result.decode_seconds for result in results.values())
        met &= decode < DECODE_SECONDS and encode < (30 if method.startswith(("mct", "nct")) else 5)
        cells += [f"{encode:.2f}", f"{decode:.2f}"]
    _print_row([f"`{method}`" + ("" if met else " MISSED"), *cells])
    return met


def _print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the papers' methods with their published figures.")
    parser.add_argument("classic", type=Path, help=f"a folder with PGM files of {', '.join(IMAGES)}")
    parser.add_argument("--method", action="append", help="may be repeated; the default is all")
    parser.add_argument("--times", action="store_true", help="add the slowest image's seconds, on one thread")
    arguments = parser.parse_args()
    pictures = {name: load(arguments.classic, name) for name in IMAGES}
    heads = ["Method", *IMAGES, "Over JPEG-LS", *["Encode, s", "Decode, s"] * arguments.times]
    _print_row(heads)
    _print_row(["---"] * len(heads))
    methods = arguments.method or [*PUBLISHED, *OVER_JPEG_LS]
    missed = [method for method in methods if not report(method, pictures, arguments.times)]
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()

"""Finds the series in a folder of DICOM files, and the planes that the codec would make of them."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.pixels.utils import pixel_array

from medcodec import samples
from medcodec.methods.base import Plane, Values
from medcodec.transforms import analysis

MOST_FRAMES = 8  # consecutive ones, from the middle of each series


class Coded(NamedTuple):
    values: Values
    plane: Plane


@dataclass(frozen=True)
class Series:
    name: str
    study: str
    alone: list[Coded]  # the planes of each frame, as in a DICOM file
    stacked: list[Coded]  # the planes of all frames, as in a volume


@dataclass
class _Recorder:
    """A method that only keeps what it is given."""

    depth: ClassVar[int] = 16
    seen: list[Coded] = field(default_factory=list)

    def encode(self, values: Values, plane: Plane) -> bytes:
        self.seen.append(Coded(values, plane))
        return b""

    @staticmethod
    def decode(data: memoryview, plane: Plane) -> Values:
        raise NotImplementedError


def find(folder: Path) -> Iterator[Series]:
    """Files that share a folder and a modality are one series. What cannot be read is left out."""
    warnings.filterwarnings("ignore", module="pydicom")
    groups: dict[tuple[Path, str], list[tuple[int, Path, str]]] = {}
    for path in sorted(folder.rglob("*")):
        try:
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if "Rows" in header:
                entry = int(header.get("InstanceNumber") or 0), path, str(header.get("StudyInstanceUID"))
                groups.setdefault((path.parent, str(header.get("Modality"))), []).append(entry)
        except Exception as error:  # pydicom raises many kinds
            if path.is_file():
                print(f"{path}: left out, {error}", file=sys.stderr)
    for (parent, _), entries in groups.items():
        chosen = _middle(sorted(entries))
        if frames := _middle([frame for _, path, _ in chosen for frame in _frames(path)]):
            alone = [coded for frame in frames for coded in _planes(frame[None])]
            alike = len({(frame.shape, frame.dtype) for frame in frames}) == 1
            yield Series(parent.name, chosen[0][2], alone, _planes(np.stack(frames)) if alike else alone)


def _middle(items: list[Any]) -> list[Any]:
    return items[max(len(items) - MOST_FRAMES, 0) // 2 :][:MOST_FRAMES]


def _frames(path: Path) -> list[NDArray[Any]]:
    try:
        dataset = pydicom.dcmread(path, force=True)
        dataset.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian)
        pixels = pixel_array(dataset, raw=True)
    except Exception as error:
        print(f"{path}: left out, {error}", file=sys.stderr)
        return []
    return list(pixels) if int(dataset.get("NumberOfFrames") or 1) > 1 else [pixels]


def _planes(frames: NDArray[Any]) -> list[Coded]:
    return planes_of(samples.packed(samples.as_stack(frames, frames.ndim == 4)))


def planes_of(stack: samples.Stack) -> list[Coded]:
    """As a stream would have them."""
    recorder = _Recorder()
    analysis.choose_steps(stack, recorder)
    return recorder.seen

"""Writes the sample study. It is synthetic: ellipses and filtered noise, with no patient behind it.

python sample_dicom/make_study.py [FOLDER]
"""

import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

Field = NDArray[Any]
CT_PADDING = -2000


class Ellipse(NamedTuple):
    """In a frame that runs from -1 to 1 both ways. Later ellipses cover earlier ones."""

    value: float
    x: float
    y: float
    width: float
    height: float


def axes(rows: int, columns: int) -> tuple[Field, Field]:
    return np.linspace(-1, 1, rows)[:, None], np.linspace(-1, 1, columns)[None]


def paint(side: int, background: float, ellipses: list[Ellipse]) -> Field:
    y, x = axes(side, side)
    field = np.full((side, side), background, float)
    for shape in ellipses:
        field[np.hypot((x - shape.x) / shape.width, (y - shape.y) / shape.height) < 1] = shape.value
    return field


def filtered(field: Field, cutoff: float, ramp: bool = False) -> Field:
    """A Gaussian low-pass at `cutoff` cycles a pixel. Filtered back-projection adds the ramp to noise."""
    radius = np.hypot(np.fft.fftfreq(field.shape[0])[:, None], np.fft.rfftfreq(field.shape[1]))
    gain = np.exp(-((radius / cutoff) ** 2)) * (np.sqrt(radius) if ramp else 1)
    return np.fft.irfft2(np.fft.rfft2(field) * gain, field.shape)


def grain(random: np.random.Generator, shape: tuple[int, ...], cutoff: float, ramp: bool = False) -> Field:
    field = filtered(random.normal(size=shape), cutoff, ramp)
    return np.asarray(field / field.std())


def ct_frame(random: np.random.Generator, number: int) -> Field:
    """A chest in Hounsfield units, padded outside the circle that was reconstructed."""
    ribs = [
        Ellipse(700, 0.7 * np.cos(angle), 0.49 * np.sin(angle), 0.028, 0.022)
        for angle in np.linspace(0, 2 * np.pi, 14, endpoint=False) + 0.03 * number
    ]
    body = [Ellipse(-100, 0, 0, 0.84, 0.62), Ellipse(45, 0, 0, 0.76, 0.55), *ribs]
    lungs = [Ellipse(-850, side * 0.36, 0, 0.27, 0.38 + 0.005 * number) for side in (-1, 1)]
    middle = [Ellipse(160, 0.08, -0.12, 0.22, 0.2), Ellipse(800, 0, 0.34, 0.1, 0.09)]
    field = paint(512, -1000, [*body, *lungs, *middle, Ellipse(220, 0, 0.34, 0.085, 0.075)])
    field += (field == -850) * 260 * np.maximum(grain(random, field.shape, 0.08) - 1.3, 0)
    field = filtered(field, 0.25) + np.where(field > -1000, 14, 6) * grain(random, field.shape, 0.33, True)
    inside = np.hypot(*axes(512, 512)) <= 1
    return np.where(inside, np.maximum(field.round(), -1024), CT_PADDING).astype("<i2")


def mr_frame(random: np.random.Generator, number: int) -> Field:
    """A head: the magnitude of a complex signal with noise in both parts, under a coil's shading."""
    skull = [Ellipse(900, 0, 0, 0.7, 0.86), Ellipse(90, 0, 0, 0.65, 0.81), Ellipse(620, 0, 0, 0.6, 0.76)]
    ventricles = [Ellipse(170, side * 0.09, 0, 0.05, 0.2 + 0.02 * number) for side in (-1, 1)]
    field = paint(256, 0, skull + ventricles)
    field -= (field == 620) * 190 * (grain(random, field.shape, 0.05) > 0.2)
    field = filtered(field, 0.3) * (1 + 0.15 * axes(256, 256)[0])
    real, imaginary = (11 * grain(random, field.shape, 0.45) for _ in range(2))
    return np.asarray(np.hypot(field + real, imaginary).round(), "<u2")


def cine_frames(random: np.random.Generator, count: int) -> Field:
    """An ultrasound sector: speckle around a beating chamber, with colour flow inside it."""
    y, x = axes(160, 192)
    sector = (np.hypot(x, y + 1) < 1.9) & (np.abs(x) < 0.55 * (y + 1))
    speckle = np.hypot(grain(random, sector.shape, 0.2), grain(random, sector.shape, 0.2))
    frames = []
    for beat in np.sin(np.linspace(0, 2 * np.pi, count, endpoint=False)):
        distance = np.hypot(x / 0.3, (y - 0.15) / 0.42) / (1 + 0.15 * beat)
        echo = np.select([distance < 1, distance < 1.35], [12, 110], 55) * speckle
        frame = np.repeat((echo + 3 * grain(random, sector.shape, 0.3))[..., None], 3, -1)
        flow = (distance < 0.7) * (140 + 25 * grain(random, sector.shape, 0.08))
        frame[..., 0 if beat >= 0 else 2] += flow
        frames.append(frame * sector[..., None])
    return np.asarray(np.clip(frames, 0, 255), np.uint8)


def named_uid(name: str) -> uid.UID:
    return uid.UID(f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'medcodec sample {name}').int}")


def instance(modality: str, sop_class: str, series: int, number: int, syntax: str) -> Dataset:
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.UID(syntax)
    dataset.SOPClassUID, dataset.SOPInstanceUID = sop_class, named_uid(f"{modality} {number}")
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = named_uid("study"), named_uid(modality)
    dataset.PatientName, dataset.PatientID = "SYNTHETIC^PHANTOM", "SAMPLE"
    dataset.PatientBirthDate = dataset.PatientSex = dataset.ReferringPhysicianName = ""
    dataset.StudyDate, dataset.StudyTime, dataset.StudyID = "20000101", "120000", "1"
    dataset.StudyDescription, dataset.AccessionNumber = "Synthetic sample study", "SAMPLE1"
    dataset.Modality, dataset.SeriesDescription = modality, f"Synthetic {modality}"
    dataset.SeriesNumber, dataset.InstanceNumber = series, number
    dataset.ImageType, dataset.Manufacturer = ["DERIVED", "SECONDARY"], ""
    return dataset


def as_slice(dataset: Dataset, frame: Field, bits: int, spacing: float, window: tuple[int, int]) -> Dataset:
    dataset.set_pixel_data(frame, "MONOCHROME2", bits, generate_instance_uid=False)
    dataset.FrameOfReferenceUID = named_uid(f"{dataset.Modality} frame of reference")
    dataset.ImagePositionPatient = [0, 0, 5 * dataset.InstanceNumber]
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dataset.PixelSpacing, dataset.SliceThickness = [spacing, spacing], 5
    dataset.WindowCenter, dataset.WindowWidth = window
    return dataset


def study() -> Iterator[tuple[str, Dataset]]:
    random = np.random.default_rng(1)
    for number in range(1, 4):
        ct = instance("CT", uid.CTImageStorage, 1, number, uid.ExplicitVRLittleEndian)
        ct.RescaleIntercept, ct.RescaleSlope = 0, 1
        ct.add_new("PixelPaddingValue", "SS", CT_PADDING)
        yield f"ct/{number:03}.dcm", as_slice(ct, ct_frame(random, number), 16, 0.75, (-300, 1500))
    for number in range(1, 5):
        mr = instance("MR", uid.MRImageStorage, 2, number, uid.ImplicitVRLittleEndian)
        yield f"mr/{number:03}.dcm", as_slice(mr, mr_frame(random, number), 12, 0.9, (500, 1000))
    cine = instance("US", uid.UltrasoundMultiFrameImageStorage, 3, 1, uid.ExplicitVRLittleEndian)
    cine.set_pixel_data(cine_frames(random, 8), "RGB", 8, generate_instance_uid=False)
    cine.FrameTime, cine.FrameIncrementPointer = 100, 0x0018_1063
    yield "us/cine.dcm", cine


def main(folder: Path) -> None:
    for name, dataset in study():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        dataset.save_as(folder / name, enforce_file_format=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "study")

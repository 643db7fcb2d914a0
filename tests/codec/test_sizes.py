"""The size of the sample study's first frames, so that a change in the encoder's choices shows as a diff."""

from pathlib import Path

import pytest
from pydicom.pixels import pixel_array

import medcodec

STUDY = Path(__file__).parents[2] / "sample_dicom" / "study"
SIZES = {
    "ct/001.dcm": {"fast": 135828, "balanced": 128268, "max": 126308},
    "mr/001.dcm": {"fast": 47450, "balanced": 44284, "max": 43562},
    "us/cine.dcm": {"fast": 16085, "balanced": 11426, "max": 11156},
}


@pytest.mark.parametrize("name", SIZES)
def test_sizes(name):
    frame = pixel_array(STUDY / name, index=0)
    assert {method: len(medcodec.encode(frame, method)) for method in SIZES[name]} == SIZES[name]

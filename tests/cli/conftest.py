import pytest

from support.command import write_tree
from support.raw_dicom import FORMATS, build
from support.s3 import bucket  # noqa: F401


@pytest.fixture
def study(tmp_path):
    """Three images and two other files, under names as users have them."""
    files = {
        "series 1/IM0001": FORMATS["explicit"],
        "series 1/IM0002.DCM": FORMATS["implicit"],
        "серия/画像 [red].dcm": FORMATS["rgb cine"],
        "notes.txt": b"not an image\n",
        "report": build(None),
    }
    return write_tree(tmp_path / "study", files)

import runpy
from pathlib import Path

import numpy as np
import pydicom

from support.command import report, tree

SAMPLES = Path(__file__).parent.parent / "sample_dicom"


def test_the_study_is_small_and_every_file_compresses_and_comes_back(tmp_path):
    files = tree(SAMPLES / "study")
    assert sum(map(len, files.values())) < 3e6
    assert report("compress", SAMPLES / "study", "-o", tmp_path / "small")["compressed"] == len(files)
    report("decompress", tmp_path / "small", "-o", tmp_path / "back")
    assert tree(tmp_path / "back") == files


def test_the_script_writes_this_study(tmp_path):
    """Pixels are compared by their statistics, because NumPy does not promise the same noise for ever."""
    runpy.run_path(str(SAMPLES / "make_study.py"))["main"](tmp_path)
    assert tree(tmp_path).keys() == tree(SAMPLES / "study").keys()
    for name in tree(tmp_path):
        made, kept = pydicom.dcmread(tmp_path / name), pydicom.dcmread(SAMPLES / "study" / name)
        assert np.isclose(made.pixel_array.std(), kept.pixel_array.std(), rtol=0.2)
        del made.PixelData, kept.PixelData
        assert made == kept

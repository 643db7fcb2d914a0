import subprocess
import sys
from pathlib import Path

import pytest

from medcodec.methods.neural import models

ROOT = Path(__file__).parents[2]


def train(folder, *arguments):
    command = [sys.executable, ROOT / "training" / "neural.py", folder, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("number", [1, 3, 9])
def test_training_is_seeded_and_fits_the_model(tmp_path, number):
    for name in "ab":
        done = train(
            ROOT / "sample_dicom" / "study", number, tmp_path / name, "--steps", 9000, "--leave-out", 0
        )
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert (tmp_path / "a").stat().st_size == 2 * len(models.load(number)[1])
    assert "streams may depend on it" in train(tmp_path, number, tmp_path / "a").stderr


def test_short_training_comes_near_the_shipped_weights_on_series_left_out(corpus, tmp_path):
    done = train(corpus / "series", 9, tmp_path / "weights", "--steps", 200_000)
    new, shipped = map(float, done.stdout.splitlines()[-1].split()[-2:])
    assert shipped <= new < 1.03 * shipped


@pytest.mark.parametrize("number", [7, 10])
def test_training_for_blocks_is_seeded_and_fits_the_model(tmp_path, number):
    for name in "ab":
        script, study = ROOT / "training" / "chained.py", ROOT / "sample_dicom" / "study"
        options = ["--steps", "9000", "--leave-out", "us"]
        subprocess.run([sys.executable, script, str(number), tmp_path / name, study, *options], check=True)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert (tmp_path / "a").stat().st_size == 2 * len(models.load(number)[1])

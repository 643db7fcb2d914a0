"""`verify` and `info`."""

import hashlib

from dicom_io.syntaxes import EXPLICIT
from support.command import medcodec, report, tree
from support.raw_dicom import NAME, build


def test_verify_tells_sound_edited_and_damaged_files_apart(study):
    assert "nothing was checked" in medcodec("verify", study).stderr
    medcodec("compress", study, "--in-place")
    assert "3 verified" in medcodec("verify", study).stdout
    edited, damaged = study / "series 1/IM0001", study / "series 1/IM0002.DCM"
    edited.write_bytes(edited.read_bytes().replace(NAME, NAME.lower()))
    assert report("verify", study, status=1)["edited"] == 1
    data = damaged.read_bytes()
    damaged.write_bytes(data[:-500] + bytes(20) + data[-480:])
    before = tree(study)
    assert "IM0002.DCM: frame 1" in medcodec("verify", study, status=1).stderr
    assert tree(study) == before


def test_info_describes_any_file(study):
    medcodec("compress", study / "series 1", "--in-place")
    text = medcodec("info", study).stdout
    assert "IM0001: medcodec fast, 1 frame of 64x72 uint16" in text
    assert "restores to Implicit VR Little Endian" in text
    assert "Explicit VR Little Endian, 3 frames of 64x72 colour uint8" in text
    assert "notes.txt: not DICOM" in text
    [row] = report("info", study / "series 1/IM0001")
    assert (row["original_syntax"], row["original_sha256"]) == (EXPLICIT, hashlib.sha256(build()).hexdigest())


def test_info_goes_on_after_a_bad_file(study):
    (study / "a short one").write_bytes(build()[:-9])
    result = medcodec("info", study, status=1)
    assert "a short one: Pixel Data is cut short" in result.stderr
    assert len(result.stdout.splitlines()) == 5

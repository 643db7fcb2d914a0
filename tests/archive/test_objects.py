"""The services reach an instance's bytes only through the archive, which checks every way out."""

import re
from io import BytesIO
from pathlib import Path

import imagecodecs
import pydicom
import pytest
from pydicom.encaps import encapsulate

from dicom_io.archive import maintenance
from dicom_io.archive.errors import DamagedError
from dicom_io.node.transfer_syntax import from_archive
from dicom_io.syntaxes import EXPLICIT, IMPLICIT, JPEG_2000, JPEG_BASELINE, JPEG_LS, RLE
from support.archives import add, compress_backlog, damage, object_bytes, original_bytes, overwrite, wait_for
from support.instances import file_bytes, instance
from support.nodes import medcodec, node

ROOT = Path(__file__).parents[2]


def test_no_service_knows_the_store_or_the_form_of_a_key():
    sources = [*(ROOT / "dicom_io/node").rglob("*.py"), *(ROOT / "cli").glob("*.py")]
    forbidden = re.compile(r"archive\.(keys|stores)|objects\.(store|fetched)|objects/\{")
    assert [path.name for path in sources if forbidden.search(path.read_text())] == []


def encoded(syntax, number=1):
    dataset = instance(number)
    if syntax == JPEG_BASELINE:
        frame = imagecodecs.jpeg8_encode((dataset.pixel_array // 8).astype("u1"), level=95)
        dataset.update({"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0})
        dataset.add_new("PixelData", "OB", encapsulate([frame]))
        dataset.file_meta.TransferSyntaxUID = syntax
    else:
        dataset.compress(syntax, generate_instance_uid=False)
    return file_bytes(dataset)


def retrieved(archive, held, syntax):
    with from_archive(archive, held, {syntax}, 2) as (file, got):
        assert got == syntax
        return file.read_bytes()


@pytest.mark.parametrize(
    ("arrived", "syntax"), [(RLE, EXPLICIT), (JPEG_2000, IMPLICIT), (JPEG_2000, JPEG_LS)]
)
def test_another_syntax_comes_straight_from_the_object(backend, archive, monkeypatch, arrived, syntax):
    held = add(archive, encoded(arrived))
    expected = retrieved(archive, held, syntax)
    compress_backlog(archive)
    assert archive.index.get(held.key).method == "fast"
    monkeypatch.delattr("dicom_io.archive.objects.restore")
    if arrived == JPEG_2000:  # an RLE file's record has no header checksum, so its frames are rebuilt
        monkeypatch.delattr("dicom_io.standard.rebuild")
    assert (retrieved(archive, held, syntax), backend.temporary_files()) == (expected, [])


@pytest.mark.parametrize("fault", ["pixels", "header", "another instance"])
def test_damage_is_found_on_that_way_too(archive, fault):
    held, other = add(archive, encoded(JPEG_2000, 1)), add(archive, encoded(JPEG_2000, 2))
    compress_backlog(archive)
    if fault == "pixels":
        damage(archive, held.key)
    elif fault == "header":
        overwrite(archive, held.key, object_bytes(archive, held.key).replace(b"^Alpha", b"^Omega"))
    else:
        overwrite(archive, held.key, object_bytes(archive, other.key))
    with pytest.raises(DamagedError):
        retrieved(archive, held, EXPLICIT)
    assert archive.index.get(held.key).damaged


@pytest.mark.parametrize("by", ["node", "import", "recompress"])
def test_jpeg_is_recompressed_only_if_the_setting_says_so(backend, archive, tmp_path, by):
    (config := tmp_path / "node.toml").write_text("jpeg = true")
    (file := tmp_path / "image.dcm").write_bytes(data := encoded(JPEG_BASELINE))
    if by == "node":
        add(archive, data)
        with node(backend, jpeg=True):
            wait_for(lambda: not archive.index.backlog()[0])
    else:
        if by == "recompress":
            assert medcodec("archive", "import", file, *backend.flags, "-j", 1).exit_code == 0
            assert list(archive.index.stats().by_method) == ["as received"]
        paths = [file] * (by == "import")
        assert medcodec("archive", by, *paths, *backend.flags, "-j", 1, "--config", config).exit_code == 0
    (held,) = archive.index.everything()
    assert (held.method, held.stored_size < held.size, original_bytes(archive, held)) == ("jpeg", True, data)
    assert archive.objects.entry(held.key).instance == held  # as reindex would find it
    assert list(maintenance.recompress(archive, "max", 1, jpeg=True)) == []
    decoded = pydicom.dcmread(BytesIO(retrieved(archive, held, EXPLICIT)))
    assert decoded.LossyImageCompression == "01"
    assert (decoded.pixel_array == pydicom.dcmread(file).pixel_array).all()

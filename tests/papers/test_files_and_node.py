"""Each method, by the routes that an operator takes."""

import json

import numpy as np
import pytest

from support.archives import embedded, original_bytes, own_logging, wait_for  # noqa: F401
from support.images import phantom
from support.instances import data_set_bytes, file_bytes, files_under, instance, write_all
from support.nodes import association, medcodec, node

METHODS = [
    "gct-i:contexts=4",
    "gct-g:steps=33",
    "gct-w:parent=true,levels=3",
    "alca:levels=3",
    "mint-uca",
    "mct:separation=gcs",
    "nct:separation=pes,predictor=median",
    "xor-lzw:predictor=gbsw,lzw=block4",
    "ctw",
    "ppa:order=6",
]
SIDE = 64


def holding(pixels, **attributes):
    bits = 8 * pixels.itemsize
    dataset = instance(side=SIDE, BitsAllocated=bits, BitsStored=bits, HighBit=bits - 1, PixelData=None)
    dataset.update({"PixelRepresentation": int(pixels.dtype.kind == "i"), **attributes})
    if pixels.dtype.kind == "f":
        del dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation
        setattr(dataset, "FloatPixelData" if bits == 32 else "DoubleFloatPixelData", pixels.tobytes())
    else:
        dataset.add_new("PixelData", "OW", pixels.tobytes())
    return dataset


def every_sample_type():
    small, deep = phantom(SIDE, SIDE, 100), phantom(SIDE, SIDE, 1000)
    yield from (holding(small.astype(dtype)) for dtype in ("u1", "i1"))
    yield from (
        holding((deep - 500 * (dtype[0] != "u")).astype(dtype))
        for dtype in ("u2", "i2", "u4", "i4", "f4", "f8")
    )
    colour = np.stack([phantom(SIDE, SIDE, 100, seed) for seed in range(3)], -1).astype("u1")
    yield holding(colour, SamplesPerPixel=3, PhotometricInterpretation="RGB", PlanarConfiguration=0)
    mask = np.packbits(phantom(4 * SIDE, 4 * SIDE) > 1700, bitorder="little")
    yield holding(mask, Rows=4 * SIDE, Columns=4 * SIDE, BitsAllocated=1, BitsStored=1, HighBit=0)


@pytest.mark.parametrize("method", METHODS)
def test_the_command_line_restores_every_sample_type(method, tmp_path):
    source, small, restored = (tmp_path / name for name in ("source", "small", "restored"))
    originals = write_all(source, list(every_sample_type()))
    assert medcodec("compress", source, "-o", small, "--method", method, "--jobs", 1).exit_code == 0
    stored = json.loads(medcodec("info", "--json", small).stdout)
    assert [file["method"] for file in stored] == [method.partition(":")[0]] * len(originals)
    assert medcodec("decompress", small, "-o", restored, "--jobs", 1).exit_code == 0
    assert [path.read_bytes() for path in files_under(restored)] == [path.read_bytes() for path in originals]


@pytest.mark.parametrize("method", METHODS)
def test_the_node_stores_with_it(method, tmp_path):
    sent = instance()
    with embedded(tmp_path) as backend, node(backend, method=method) as port, backend.open() as archive:
        with association(port) as made:
            assert made.send_c_store(sent).Status == 0
        (stored,) = wait_for(lambda: [each for each in archive.index.everything() if each.method])
        assert stored.method == method.partition(":")[0]
        assert stored.stored_size < stored.size
        assert data_set_bytes(original_bytes(archive, stored)) == data_set_bytes(file_bytes(sent))

"""Installs the package in a new venv outside the checkout, with the oldest dependencies it allows.

It needs the package index, so `make test` leaves it out. Run `make test-package FROM=wheel|sdist|git`.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import tree
from support.programs import program

ROOT = Path(__file__).parents[2]
STUDY = ROOT / "sample_dicom" / "study"
LIBRARY_USE = """
import sys, dicom_io, medcodec
pixels = dicom_io.dcmread(sys.argv[1]).pixel_array
assert medcodec.__file__.startswith(sys.prefix)
assert (pixels == dicom_io.dcmread(sys.argv[2]).pixel_array).all()
"""
ON_A_PLAIN_PROCESSOR = """
import numpy, medcodec
from medcodec import _native
assert [build.name for build in _native.engine.available()] == ["portable"]
ramp = (numpy.arange(24 * 24).reshape(24, 24) ** 2 // 2000).astype("u2")
for method in medcodec.methods.names():
    assert (medcodec.decode(medcodec.encode(ramp, method)) == ramp).all()
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(kind, folder):
    """With the checkout's own tools, so that a wheel reuses what is already compiled."""
    if kind == "git":
        return f"git+{ROOT.as_uri()}"
    hook = f"import scikit_build_core.build as backend; backend.build_{kind}({str(folder)!r})"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run(sys.executable, "-c", hook, cwd=ROOT, env=os.environ | {"PATH": path})
    return next(folder.iterdir())


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def venv(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    source = build(request.param, tmp_path_factory.mktemp("dist"))
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (folder / "oldest.txt").write_text(run(sys.executable, Path(__file__).with_name("oldest.py")))
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    oldest = os.environ | {"PIP_CONSTRAINT": str(folder / "oldest.txt")}
    run(*pip, "install", "--no-compile", source, cwd=folder, env=oldest)
    return folder


def test_the_main_job_runs(venv, tmp_path):
    run(venv / "bin" / "medcodec", "compress", STUDY, "-o", "small", cwd=tmp_path)
    run(venv / "bin" / "medcodec", "decompress", "small", "-o", "back", cwd=tmp_path)
    original, small = tree(STUDY), tree(tmp_path / "small")
    assert tree(tmp_path / "back") == original
    assert all(len(small[name]) < len(data) for name, data in original.items())
    run(venv / "bin" / "python", "-c", LIBRARY_USE, "small/ct/001.dcm", STUDY / "ct/001.dcm", cwd=tmp_path)


def test_an_archive_needs_no_extra(venv, tmp_path):
    archive = [venv / "bin" / "medcodec", "archive"]
    run(*archive, "import", STUDY, "--storage", "archive", "--method", "fast", cwd=tmp_path)
    run(*archive, "export", "--storage", "archive", "-o", "back", cwd=tmp_path)
    assert sorted(tree(tmp_path / "back").values()) == sorted(tree(STUDY).values())


def test_it_installs_two_packages_whole_and_nothing_else(venv):
    (record,) = venv.glob("lib/*/site-packages/medcodec-*.dist-info/RECORD")
    names = {line.partition(",")[0] for line in record.read_text().splitlines()}
    installed = {name for name in names if not name.startswith(("../../../bin/", record.parent.name))}
    (extension,) = (name for name in installed if name.endswith(".so"))
    sources = run(
        program("git"), "ls-files", "medcodec", "dicom_io", "cli", ":!medcodec/native", cwd=ROOT
    ).split()
    assert installed - {extension} == {f"medcodec/{name}" if name[:4] == "cli/" else name for name in sources}
    assert {"medcodec/py.typed", "dicom_io/py.typed", "medcodec/_native/__init__.pyi"} < installed


def test_it_runs_on_the_first_x86_64_processors(venv):
    if platform.machine() != "x86_64":
        pytest.skip("needs an x86_64 machine")
    run(
        program("qemu-x86_64"),
        "-cpu",
        "qemu64",
        venv / "bin" / "python",
        "-c",
        ON_A_PLAIN_PROCESSOR,
        cwd=venv,
        # It would name the real processor, whose instructions NumPy would then use.
        env={name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"},
    )

"""The VR of an attribute read in implicit VR. Restoring a file never depends on this."""

import functools
import importlib.machinery
import importlib.util
from typing import Any


@functools.cache
def _tables() -> Any:
    """pydicom's data dictionary, run on its own because the whole package takes far longer to import."""
    package = importlib.machinery.PathFinder.find_spec("pydicom")
    folders = package and package.submodule_search_locations
    spec = importlib.machinery.PathFinder.find_spec("_dicom_dict", folders) if folders else None
    if not (spec and spec.loader):
        return importlib.import_module("pydicom._dicom_dict")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.lru_cache(maxsize=4096)
def vr_of(tag: int, signed: bool) -> bytes:
    """PS3.5 6.2.2 and A.1. `signed` is the Pixel Representation in force."""
    group, number = divmod(tag, 0x10000)
    if number == 0:
        return b"UL"
    if group % 2:
        return b"LO" if 0x10 <= number <= 0xFF else b"UN"
    tables = _tables()
    entry = tables.DicomDictionary.get(tag) or tables.RepeatersDictionary.get(
        f"{group >> 8:02X}xx{number:04X}"
    )
    vr: str = entry[0] if entry else "UN"
    if vr == "US or SS":
        return b"SS" if signed else b"US"
    return b"OW" if "OW" in vr else vr.encode() if len(vr) == 2 else b"UN"

import os
import shutil
from pathlib import Path

import pytest


def program(name):
    """The path of a compiled program; skips the test when it is missing.

    Scripts are passed over, because pynetdicom installs some with the names of DCMTK's programs.
    """
    for folder in [*os.get_exec_path(), "/usr/sbin"]:
        if found := shutil.which(name, path=folder):
            with Path(found).open("rb") as file:
                if file.read(2) != b"#!":
                    return found
    pytest.skip(f"needs the program {name}")

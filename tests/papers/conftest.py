import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def script():
    """Loads one of the project's scripts, which are in no package."""
    return lambda path: SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / path)))

"""Fails, naming what moved, when a release of pynetdicom changes the private parts that we rely on."""

import inspect
import re
from pathlib import Path

import pytest
from pynetdicom import AE, _config
from pynetdicom.association import Association
from pynetdicom.dimse_messages import DIMSEMessage
from pynetdicom.transport import AssociationSocket

from dicom_io.node import internals


@pytest.mark.parametrize(
    "path",
    [
        "_started_dul",
        "_dul_ready",
        "_accepted_cx",
        "_serve_request",
        "dul._run_loop_delay",
        "dimse.cancel_req",
    ],
)
def test_an_association_still_has(path):
    found = Association(AE(), "acceptor")
    for name in path.split("."):
        assert hasattr(found, name), f"pynetdicom has moved {path}; update {internals.__name__}"
        found = getattr(found, name)


def test_the_other_private_names_are_still_there():
    assert "_dataset_path" in inspect.getsource(DIMSEMessage.primitive_to_message)
    assert hasattr(AssociationSocket, "_shutdown_socket")
    assert hasattr(_config, "LOG_HANDLER_LEVEL")


def test_no_other_module_of_the_node_uses_private_names():
    own = Path(internals.__file__)
    # A named tuple's _replace is public, in spite of its name.
    private = re.compile(r"(?<!self)(?<=[\w)\]])\._(?!replace\()[a-z]|import .*\b_config")
    assert [
        path.name for path in own.parent.rglob("*.py") if path != own and private.search(path.read_text())
    ] == []

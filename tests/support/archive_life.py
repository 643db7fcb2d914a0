"""For tests of packing, deleting and rejecting."""

import json
from functools import partial

from pydicom.dataset import Dataset

from dicom_io.archive import deletion, keys, maintenance
from dicom_io.archive.audit import Caller
from dicom_io.archive.matching import exact_query
from dicom_io.archive.packer import Packer
from dicom_io.archive.rejection import KEY_OBJECT

from .archives import add, original_bytes
from .instances import file_bytes, instance
from .nodes import medcodec

ADMIN = Caller("ADMIN", "127.0.0.1", frozenset({"store", "reject"}))


class Killed(BaseException):
    """Passes every handler, as kill -9 would."""


def small(number=1, **attributes):
    return instance(number, side=16, **attributes)


def fill(archive, count=3, **attributes):
    """The files that it stores, by key."""
    files = [file_bytes(small(number, **attributes)) for number in range(1, count + 1)]
    return {add(archive, data).key: data for data in files}


def contents(archive):
    return {each.key: original_bytes(archive, each) for each in archive.index.everything()}


def forms(archive):
    """The counts of packs and of loose objects."""
    names = list(archive.objects.store.keys())
    return sum(map(keys.is_pack, names)), sum(map(keys.is_key, names))


def faults(reports):
    return [report for report in reports if report.damage or report.failure]


def pack(archive):
    assert faults(Packer(archive).pack("fast")) == []


def delete(archive, before=None, **wanted):
    chosen = deletion.select(archive, wanted, before)
    assert deletion.delete(archive, chosen, ADMIN) == []
    return {each.key for each in chosen}


def served(archive):
    return sorted(each.key for each in archive.index.instances(exact_query({})))


def after_losing_the_index(backend):
    backend.lose_index()
    with backend.open(reindexing=True) as archive:
        assert faults(maintenance.reindex(archive, 1)) == []
        return contents(archive), served(archive), archive.index.stats()


def killed_at(monkeypatch, archive, step):
    """Have the store's change with that number, counted from 0, be the last thing that happens."""
    store, steps = type(archive.objects.store), iter(range(1000))

    def change(real, *arguments):
        real(*arguments)
        if next(steps) == step:
            raise Killed

    for name in ("put", "delete"):
        monkeypatch.setattr(store, name, partial(change, getattr(archive.objects.store, name)))


def command(backend, *arguments, status=0):
    result = medcodec("archive", *arguments, *backend.flags, "--json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if result.stdout else result.stderr


def note(*named, code="113001", **attributes):
    def item(**values):
        dataset = Dataset()
        dataset.update(values)
        return dataset

    dataset = instance(99, series=99, side=16, SOPClassUID=KEY_OBJECT, Modality="KO", **attributes)
    del dataset[0x0028_0000:]
    dataset.ConceptNameCodeSequence = [item(CodeValue=code, CodingSchemeDesignator="DCM")]
    dataset.CurrentRequestedProcedureEvidenceSequence = [
        item(
            StudyInstanceUID=each.StudyInstanceUID,
            ReferencedSeriesSequence=[
                item(
                    SeriesInstanceUID=each.SeriesInstanceUID,
                    ReferencedSOPSequence=[item(ReferencedSOPInstanceUID=each.SOPInstanceUID)],
                )
            ],
        )
        for each in named
    ]
    return dataset


def send(archive, dataset, caller=ADMIN):
    return add(archive, dataset, caller)

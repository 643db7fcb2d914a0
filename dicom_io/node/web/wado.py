"""WADO-RS: whole instances, and their metadata (PS3.18 10.4)."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pydicom.uid import AllTransferSyntaxes
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from dicom_io import syntaxes
from dicom_io.archive.archive import Archive
from dicom_io.archive.model import Instance
from dicom_io.archive.read_ahead import read_ahead
from dicom_io.errors import MalformedError, naming
from dicom_io.node.transfer_syntax import from_archive
from dicom_io.node.web import media, responses
from dicom_io.node.web.dicom_json import Model, from_elements
from dicom_io.node.web.responses import Part
from dicom_io.node.web.service import WebService, path_of, query_for, url_of
from dicom_io.part10 import spans, tags
from dicom_io.part10.elements import find, text_element, text_of, without
from dicom_io.part10.file import PREAMBLE, full_prefix, new_meta, read_file, read_head, write_head
from dicom_io.part10.spans import Blob
from medcodec.errors import UnsupportedError

_FORBIDDEN = {syntaxes.IMPLICIT, syntaxes.BIG_ENDIAN}  # PS3.18 8.7.3
_STANDARD = {*map(str, AllTransferSyntaxes), *syntaxes.LOSSLESS} - {syntaxes.TRANSFER_SYNTAX}
_UIDS = {"StudyInstanceUID": 0x0020_000D, "SeriesInstanceUID": 0x0020_000E}
_AVAILABLE_SYNTAX = 0x0008_3002


def instances(service: WebService, request: Request) -> Response:
    found = service.instances(request.path_params)
    alone = "instance" in request.path_params
    ranges = [
        wanted
        for wanted in media.accepted(request)
        if wanted.covers(media.DICOM) and (alone or wanted.name != media.DICOM)
    ]
    if not ranges:
        raise HTTPException(406, f'this comes as {media.MULTIPART}; type="{media.DICOM}"; put that in Accept')
    for instance in {each.syntax: each for each in found}.values():
        if not _choices(instance, ranges):
            raise HTTPException(
                406,
                f"{instance.uid} is in {syntaxes.name_of(instance.syntax)}, and cannot be sent in the "
                "transfer syntax that was asked for; accept transfer-syntax=*",
            )
    urls = [service.instance_url(request)] if alone else _urls(service, request, found)
    parts = _parts(service.archive, found, urls, ranges)
    if ranges[0].name == media.DICOM:
        return responses.single(parts)
    return responses.multipart(parts, media.DICOM)


def metadata(service: WebService, request: Request) -> Response:
    content_type, root = responses.model_type(request), service.root(request)

    def model(instance: Instance) -> Model:
        with naming(instance.uid), service.cache.open(instance) as contents:
            elements = contents.attributes()
            uids = {keyword: text_of(find(elements, tag)) for keyword, tag in _UIDS.items()}
            # It comes as it arrived, and a viewer must know a video by this.
            if not contents.is_decoded_by_us:
                available = text_element(_AVAILABLE_SYNTAX, b"UI", contents.syntax)
                elements = [*without(elements, [available.tag]), available]
                elements.sort(key=lambda element: element.tag)
            return from_elements(
                elements, f"{root}{path_of(uids | {'SOPInstanceUID': instance.uid})}/bulkdata"
            )

    found = service.instances(request.path_params)
    service.cache.refuse_damaged(found)  # while the answer can still have a status
    return responses.models(content_type, map(model, found))


def _urls(service: WebService, request: Request, found: Sequence[Instance]) -> list[str]:
    """Two series may hold one UID, and both lists are in the same order."""
    root, urls = service.root(request), defaultdict(list)
    for attributes in service.archive.index.find(query_for(request.path_params)):
        urls[attributes["SOPInstanceUID"]].append(url_of(root, attributes))
    return [urls[each.uid].pop(0) if urls[each.uid] else "" for each in found]


def _choices(instance: Instance, ranges: Sequence[media.MediaType]) -> list[set[str]]:
    """Sets of syntaxes to try in turn. Within a set, the instance's own is best."""
    own = instance.syntax
    anything = (_STANDARD | {own}) - _FORBIDDEN - {syntaxes.TRANSFER_SYNTAX}
    writable = {syntaxes.TRANSFER_SYNTAX, *syntaxes.WAYS_OUT.values()} if own in syntaxes.LOSSLESS else set()
    choices = []
    for wanted in ranges:
        if wanted.syntax is None:  # the default is uncompressed, but not for what only exists with loss
            choices += [{syntaxes.EXPLICIT}, anything] if writable else [anything]
        elif wanted.syntax == "*":
            choices.append(anything)
        elif wanted.syntax in (writable | {own}) - _FORBIDDEN:
            choices.append({wanted.syntax})
    return choices


def _parts(
    archive: Archive, found: Sequence[Instance], urls: Sequence[str], ranges: Sequence[media.MediaType]
) -> Generator[Part, None, None]:
    @contextmanager
    def restore(instance: Instance, threads: int) -> Iterator[tuple[Path, str]]:
        choices = _choices(instance, ranges)
        with ExitStack() as stack:
            for tried, choice in enumerate(choices, 1):
                try:
                    file = stack.enter_context(from_archive(archive, instance, choice, threads))
                    break
                except (MalformedError, UnsupportedError):
                    if tried == len(choices):
                        raise
            yield file

    with read_ahead(restore, archive.jobs_for(found)) as ahead:
        for (instance, restored), url in zip(ahead, urls, strict=True):
            with naming(instance.uid):
                path, syntax = restored()
                with path.open("rb") as file:
                    blobs = _part10(spans.view(file), syntax)
                    length = {"Content-Length": str(sum(map(len, blobs)))}
                    yield Part(f"{media.DICOM}; transfer-syntax={syntax}", spans.chunks(blobs), url, length)


def _part10(data: Blob, syntax: str) -> list[Blob]:
    """A file's bytes. It gets a proper preamble and meta header if it came without."""
    head = read_head(data)
    is_proper = len(head.prefix) > PREAMBLE and text_of(find(head.meta, tags.TRANSFER_SYNTAX)) == syntax
    start = head.dataset_offset
    opening = (
        data[:start] if is_proper else write_head(full_prefix(head.prefix), new_meta(read_file(data), syntax))
    )
    padding = bytes((len(data) - start) % 2 if syntax == syntaxes.DEFLATED else 0)  # PS3.5 A.5
    return [opening, data[start:], padding]

"""C-FIND, and the reading of an identifier, which C-MOVE and C-GET share."""

import logging
from collections.abc import Mapping

from pydicom import DataElement, Dataset
from pydicom.config import IGNORE
from pydicom.multival import MultiValue

from ..archive.attributes import UNIQUE_KEYS
from ..archive.errors import RefusedError, UnavailableError
from ..archive.index import Index
from ..archive.matching import parse_query, vr_of
from ..archive.model import Level
from . import status
from .contexts import STUDY_ROOT
from .link import Link, Message, decoded, encoded

# These say how to read a request or where to fetch an answer, and are no keys.
_NOT_KEYS = ("QueryRetrieveLevel", "SpecificCharacterSet", "RetrieveAETitle", "InstanceAvailability")

log = logging.getLogger(__name__)


def read_identifier(request: Message) -> tuple[Dataset, Level, dict[str, str]]:
    """The identifier, its level, and its keys as text by keyword."""
    identifier = decoded(request.primitive.Identifier, request.context)
    levels = [level for level in Level if level or request.context.abstract_syntax not in STUDY_ROOT]
    name = str(identifier.get("QueryRetrieveLevel", "")).strip().upper()
    if name not in (names := [level.name for level in levels]):
        raise RefusedError(f"Query/Retrieve Level must be {', '.join(names)}")
    keys = {
        element.keyword or str(element.tag): _text(element)
        for element in identifier
        if element.keyword not in _NOT_KEYS and element.tag.element
    }
    return identifier, Level[name], keys


def find(link: Link, request: Message, index: Index, title: str) -> None:
    count = 0
    try:
        identifier, level, keys = read_identifier(request)
        query = parse_query(level, keys)
        pending = status.PENDING_SOME_KEYS_IGNORED if query.ignored else status.PENDING
        top = Level.STUDY if request.context.abstract_syntax in STUDY_ROOT else Level.PATIENT
        returned = {*query.returned, *(UNIQUE_KEYS[each] for each in Level if top <= each <= level)}
        for match in index.find(query):
            if link.cancelled(request):
                link.respond(request, status.CANCELLED)
                return
            answer = _answer(identifier, {keyword: match.get(keyword, "") for keyword in returned})
            answer.QueryRetrieveLevel = level.name
            answer.RetrieveAETitle = title
            link.respond(request, pending, Identifier=encoded(answer, request.context))
            count += 1
    except (RefusedError, UnavailableError) as error:
        log.error("refused a query from %s: %s", link.title, error)
        code = status.DOES_NOT_MATCH_CLASS if isinstance(error, RefusedError) else status.OUT_OF_RESOURCES
        link.respond(request, code, str(error))
    else:
        link.respond(request, status.SUCCESS)
        log.info("%s queried at %s level: %d found", link.title, level.name, count)


def _text(element: DataElement) -> str:
    if element.is_empty or element.VR == "SQ":
        return ""
    values = element.value if isinstance(element.value, MultiValue | list) else [element.value]
    return "\\".join(map(str, values))


def _answer(identifier: Dataset, values: Mapping[str, str]) -> Dataset:
    answer = Dataset()
    for element in identifier:  # a key that we do not hold comes back empty
        if element.tag.element and element.keyword != "SpecificCharacterSet":
            answer.add(DataElement(element.tag, element.VR[:2], None))
    for keyword, text in values.items():
        vr = vr_of(keyword)
        try:
            value = int(text) if vr == "US" else text
            answer.add(DataElement(keyword, vr, value, validation_mode=IGNORE))
        except (ValueError, TypeError, OverflowError):
            answer.add(DataElement(keyword, vr, None))
    if "InstanceAvailability" in identifier:
        answer.InstanceAvailability = "ONLINE"
    if not all(text.isascii() for text in values.values()):
        answer.SpecificCharacterSet = _character_set(identifier, "".join(values.values()))
    return answer


def _character_set(identifier: Dataset, text: str) -> str:
    """Latin-1 for a peer that asked in it, if that will do, since older ones know nothing else."""
    latin = identifier.get("SpecificCharacterSet") == "ISO_IR 100" and max(text) <= "\xff"
    return "ISO_IR 100" if latin else "ISO_IR 192"

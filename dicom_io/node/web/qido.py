"""QIDO-RS: the search transaction (PS3.18 10.6)."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pydicom.datadict import keyword_for_tag, tag_for_keyword
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...archive.attributes import LEVEL_OF, UNIQUE_KEYS
from ...archive.matching import parse_query, vr_of
from ...archive.model import Level
from . import responses
from .dicom_json import from_keywords
from .site import Site, path_of, query_for

_COLLECTIONS = {"studies": Level.STUDY, "series": Level.SERIES, "instances": Level.IMAGE}

# PS3.18 tables 10.6.3-3 to 10.6.3-5, as far as the index holds them.
_RETURNED = {
    Level.STUDY: (
        *("StudyDate", "StudyTime", "AccessionNumber", "ModalitiesInStudy", "ReferringPhysicianName"),
        *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyID", "StudyDescription"),
        *("NumberOfStudyRelatedSeries", "NumberOfStudyRelatedInstances"),
    ),
    Level.SERIES: ("Modality", "SeriesNumber", "NumberOfSeriesRelatedInstances"),
    Level.IMAGE: ("SOPClassUID", "InstanceNumber"),
}
_IF_PRESENT = {
    Level.STUDY: (),
    Level.SERIES: ("SeriesDescription", "PerformedProcedureStepStartDate", "PerformedProcedureStepStartTime"),
    Level.IMAGE: ("Rows", "Columns", "BitsAllocated", "NumberOfFrames"),
}
_CONTROLS = ("limit", "offset", "includefield", "fuzzymatching", "accept", "charset")
_ALWAYS = ("InstanceAvailability", "RetrieveURL")


def search(site: Site, request: Request) -> Response:
    content_type, root = responses.model_type(request), site.root(request)
    level = _COLLECTIONS[request.scope["path"].rpartition("/")[2]]
    levels = [each for each in _RETURNED if each <= level]
    below_path = levels[len(request.path_params) :]
    keys = {UNIQUE_KEYS[each]: "" for each in levels}
    keys |= {keyword: "" for each in below_path for keyword in _RETURNED[each]}
    keys |= dict.fromkeys(_included(request, level), "") | _keys(request)
    limit = min(_count(request, "limit", site.settings.max_results), site.settings.max_results)
    query = parse_query(level, keys, limit + 1, _count(request, "offset", 0))
    query = replace(query, conditions={**query.conditions, **query_for(request.path_params).conditions})
    matches = list(site.archive.index.find(query))

    warnings = []
    if len(matches) > limit:
        warnings.append("There are additional results that can be requested")
    if request.query_params.get("fuzzymatching") == "true":
        warnings.append(
            "The fuzzymatching parameter is not supported. Only literal matching has been performed"
        )
    if ignored := [name for name in query.ignored if name not in _ALWAYS]:
        warnings.append("These were ignored: " + re.sub(r"[^\w. ]", "?", " ".join(ignored), flags=re.A)[:500])
    headers = {"Warning": ", ".join(f'299 medcodec "{text}"' for text in warnings)} if warnings else {}
    if not matches[:limit]:
        return Response(status_code=204, headers=headers)

    optional = [keyword for each in below_path for keyword in _IF_PRESENT[each]]
    answers = (
        from_keywords(
            {keyword: match.get(keyword, "") for keyword in query.returned}
            | {keyword: match[keyword] for keyword in optional if keyword in match}
            | {"InstanceAvailability": "ONLINE", "RetrieveURL": _url(root, match, levels)}
        )
        for match in matches[:limit]
    )
    return responses.models(content_type, answers, headers)


def _url(root: str, match: dict[str, str], levels: list[Level]) -> str:
    """Empty for an instance that belongs to no study or series, since no URL leads to it."""
    return root + path_of(match) if all(match.get(UNIQUE_KEYS[level]) for level in levels) else ""


def _keys(request: Request) -> dict[str, str]:
    keys: dict[str, str] = {}
    for name, value in request.query_params.multi_items():
        if name not in _CONTROLS:
            keyword = _keyword(name)
            if keyword in LEVEL_OF and vr_of(keyword) in ("UI", "CS"):  # neither can hold a comma
                value = value.replace(",", "\\")
            keys[keyword] = f"{keys[keyword]}\\{value}" if keys.get(keyword) else value
    return keys


def _included(request: Request, level: Level) -> Iterator[str]:
    for name in filter(None, ",".join(request.query_params.getlist("includefield")).split(",")):
        if name == "all":
            yield from (keyword for keyword in LEVEL_OF if LEVEL_OF[keyword] <= level)
        else:
            yield _keyword(name.strip())


def _keyword(name: str) -> str:
    """A misspelt key is refused, since to ignore it would answer with other patients' studies."""
    if re.fullmatch(r"[0-9A-Fa-f]{8}", name):
        return keyword_for_tag(int(name, 16)) or name
    for step in name.split("."):
        if tag_for_keyword(step) is None and not re.fullmatch(r"[0-9A-Fa-f]{8}", step):
            if close := [keyword for keyword in LEVEL_OF if keyword.lower() == step.lower()]:
                raise HTTPException(400, f"{step} is not a DICOM keyword; did you mean {close[0]}?")
            if step[:1].isupper() or step[:1].isdigit():
                raise HTTPException(400, f"{step[:64]!r} is not a DICOM keyword, nor a tag like 00100020")
    return name


def _count(request: Request, name: str, default: int) -> int:
    text = request.query_params.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,15}", text):
        raise HTTPException(400, f"{name} must be a whole number, 0 or more")
    return int(text)

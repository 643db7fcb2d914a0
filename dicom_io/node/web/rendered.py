"""WADO-RS: rendered images and thumbnails (PS3.18 8.3.5.1, 10.4.1.1.3 and 10.4.1.1.4)."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from medcodec.errors import UnsupportedError

from ...archive.model import Instance
from ...errors import MalformedError, naming
from . import media, responses
from .bulk import frame_indices
from .responses import Part
from .site import Site, names_of, not_found, query_for
from .views import FORMATS, Viewport, blank_page, read_view

THUMBNAIL = Viewport(128, 128)


def rendered(site: Site, request: Request) -> Response:
    """Each listed frame, or else the first frame of each image."""
    names, view = request.path_params, read_view(request.query_params)
    content_type, wanted = media.choose(request, [*FORMATS])
    if not (images := _images(site, names)):
        raise HTTPException(406, "there is no image here to render")
    with site.shelf.open(_instance(site, images[0]), keep=True) as contents:
        indices = frame_indices(names.get("frames", "1"), contents)

    def parts() -> Generator[Part, None, None]:
        for image in images:
            instance = _instance(site, image)
            with naming(instance.uid), site.shelf.open(instance) as contents:
                for index in indices:
                    yield Part(content_type, [view.encode(view.draw(contents, index), content_type)])

    if wanted.multipart or len(images) * len(indices) > 1:
        return responses.multipart(parts(), content_type)
    return responses.single(parts())


def thumbnail(site: Site, request: Request) -> Response:
    """The first listed frame, or the middle frame of the first series' middle image, or else an icon."""
    names, view = request.path_params, read_view(request.query_params)
    content_type, _ = media.choose(request, [*FORMATS])
    view = replace(view, viewport=view.viewport or THUMBNAIL)
    images, picture = _images(site, names), None
    if series := [each for each in images if each["SeriesInstanceUID"] == images[0]["SeriesInstanceUID"]]:
        with (
            suppress(MalformedError, UnsupportedError),
            site.shelf.open(_instance(site, series[len(series) // 2])) as contents,
        ):
            middle = len(contents.frames()) // 2
            picture = view.draw(
                contents, frame_indices(names["frames"], contents)[0] if "frames" in names else middle
            )
    return Response(view.encode(picture or view.fit(blank_page()), content_type), media_type=content_type)


def _images(site: Site, names: dict[str, str]) -> list[dict[str, str]]:
    """The attributes of the instances that have rows, by series and instance number."""
    if not (found := list(site.archive.index.find(query_for(names)))):
        raise not_found(names)
    images = [each for each in found if "Rows" in each and "SeriesInstanceUID" in each]
    return sorted(
        images,
        key=lambda each: (
            number(each, "SeriesNumber"),
            each["SeriesInstanceUID"],
            number(each, "InstanceNumber"),
        ),
    )


def number(attributes: dict[str, str], keyword: str) -> int:
    try:
        return int(attributes.get(keyword, ""))
    except ValueError:
        return 0


def _instance(site: Site, attributes: dict[str, str]) -> Instance:
    return site.instances(names_of(attributes))[0]

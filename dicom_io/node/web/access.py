"""Decides who gets an answer."""

import base64
import hashlib
import hmac
import ipaddress
import logging
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ..settings import Settings

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="medcodec", charset="UTF-8"'}

log = logging.getLogger(__name__)


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._users = {
            name: hashlib.sha256(f"{name}:{password}".encode()).digest()
            for name, password in settings.http_users.items()
        }
        self._names = {"localhost", urlsplit(settings.http_url or "//localhost").hostname}

    def admit(self, request: Request) -> str:
        """The user's name, which is empty if none are configured. Raises to turn the request away."""
        if self._users:
            return self._user(request)
        # Any web page can point a name of its own at 127.0.0.1, but the browser then sends that name.
        if not self._is_local(request.headers.get("host", "")):
            raise HTTPException(403, "without http_users, this node answers only to localhost or 127.0.0.1")
        return ""

    def _user(self, request: Request) -> str:
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        try:
            given = hashlib.sha256(base64.b64decode(encoded) if scheme.lower() == "basic" else b"").digest()
        except ValueError:
            given = b""
        if names := [name for name, digest in self._users.items() if hmac.compare_digest(given, digest)]:
            return names[0]
        if scheme:
            log.warning("rejected the credentials from %s", request.client and request.client.host)
        raise HTTPException(401, "give the name and password of one of the node's http_users", _CHALLENGE)

    def _is_local(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False

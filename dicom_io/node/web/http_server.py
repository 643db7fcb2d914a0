"""The HTTP listener: uvicorn, on a thread beside the DICOM server."""

import asyncio
import ipaddress
import logging
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from dicom_io.archive.archive import Archive
from dicom_io.errors import cause_of
from dicom_io.net.address import address_text, listening_address
from dicom_io.node.settings import Settings, SettingsError
from dicom_io.node.tls import server_context
from dicom_io.node.web.app import application
from dicom_io.node.web.metrics import Metrics
from dicom_io.node.web.middleware import MAX_HEAD
from dicom_io.node.web.object_cache import KEEP_SECONDS, ObjectCache
from dicom_io.node.web.service import WebService
from dicom_io.node.web.statistics import Statistics

MAX_CONNECTIONS = 500  # past this, requests get 503

log = logging.getLogger(__name__)


class WebServer:
    """Binds at once, so that wrong settings stop the node before anything else has started."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._tls = settings, _tls_context(settings)
        self._socket = _listener(settings, encrypted=self._tls is not None)

    def close(self) -> None:
        self._socket.close()

    @contextmanager
    def serving(self, archive: Archive, dicom_address: str, finish_seconds: int) -> Iterator[str]:
        """Yields the URL. On leaving, requests under way get `finish_seconds`."""
        statistics = Statistics(archive.index)
        service = WebService(self._settings, archive, ObjectCache(archive), statistics, dicom_address)
        metrics = Metrics(statistics)

        async def evict() -> None:
            service.cache.evict()

        config = uvicorn.Config(
            application(service, metrics),
            interface="asgi3",
            http=_with_header_timeout(self._settings.idle_seconds),
            h11_max_incomplete_event_size=2 * MAX_HEAD,  # between the two, the middleware explains
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",  # its lines hold queries and exceptions, and so patients' names
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=finish_seconds,
            callback_notify=evict,
            timeout_notify=KEEP_SECONDS,
        )
        config.load()
        config.ssl = self._tls
        server = uvicorn.Server(config)
        url = f"{'https' if self._tls else 'http'}://{address_text(*self._socket.getsockname()[:2])}"
        thread = threading.Thread(target=server.run, args=[[self._socket]], daemon=True)
        with metrics.observing(archive):
            thread.start()
            try:
                yield url
            finally:
                server.should_exit = True
                thread.join(2 * finish_seconds)


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    """With no certificate of its own, the port takes the DICOM port's, and its client CA too."""
    certificate, key, client_ca = settings.http_certificate, settings.http_key, settings.http_client_ca
    if not certificate:
        if key:
            raise SettingsError("http_key is set, so http_certificate must be too")
        certificate, key = settings.tls_certificate, settings.tls_key
        client_ca = client_ca or settings.tls_client_ca
    if client_ca and not certificate:
        raise SettingsError("http_client_ca is set, so http_certificate or tls_certificate must be too")
    if settings.tls_client_ca and not client_ca:
        log.warning(
            "the DICOM port asks for client certificates and the web port does not; set `http_client_ca`"
        )
    return server_context(certificate, key, client_ca) if certificate else None


def _with_header_timeout(seconds: int) -> type[H11Protocol]:
    class Connection(H11Protocol):
        """uvicorn would wait for ever for a first request, and for the rest of its headers."""

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._timer = self.loop.call_later(seconds, self._give_up, self.cycle)

        def on_response_complete(self) -> None:
            self._timer.cancel()
            self._timer = self.loop.call_later(seconds, self._give_up, self.cycle)
            super().on_response_complete()

        def _give_up(self, answered: object) -> None:
            if self.cycle is answered:
                self.transport.abort()

        def connection_lost(self, exc: Exception | None) -> None:
            self._timer.cancel()
            super().connection_lost(exc)

    return Connection


def _listener(settings: Settings, encrypted: bool) -> socket.socket:
    host, port = settings.http_host or settings.host, settings.http_port or 0
    try:
        family, address = listening_address(host, port)
        exposed = not ipaddress.ip_address(address[0]).is_loopback
        if exposed and not settings.http_users:
            raise SettingsError(
                f"will not serve HTTP on {host} without credentials: set http_users in the --config file, "
                'or http_host = "127.0.0.1"'
            )
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = cause_of(error).partition(" (")[0]
        raise SettingsError(
            f"cannot listen on {address_text(host, port)}: {cause}; choose another --host or --http-port"
        ) from None
    if exposed and not encrypted:
        log.warning("passwords and images will cross the network unencrypted; set `http_certificate`")
    # Connections inherit both. The second drops a client that has stopped reading.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * settings.idle_seconds)
    return listener

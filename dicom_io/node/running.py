"""Starts a node's parts, and stops them in the order that loses nothing."""

import ipaddress
import logging
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from ..archive.archive import Archive
from ..archive.compressor import Compressor
from ..archive.embedded import open_archive
from ..archive.errors import UnavailableError
from ..archive.shared import open_shared
from ..archive.upload import Limits
from .associations import Dialler
from .commitment import Commitments
from .server import DicomServer
from .session import Services
from .settings import MEGABYTE, Settings, address_text
from .tls import client_context, server_context

FINISH_SECONDS = 20  # for requests that are under way when the node is told to stop

log = logging.getLogger(__name__)


def archive_of(
    settings: Settings, *, create: bool = False, reindexing: bool = False
) -> AbstractContextManager[Archive]:
    """The archive that the settings name."""
    megabytes = (settings.max_instance_mb, settings.max_backlog_mb, settings.min_free_mb)
    limits = Limits(*(count * MEGABYTE for count in megabytes))
    mode = {"create": create, "reindexing": reindexing}
    if isinstance(settings.storage, Path):
        return open_archive(settings.storage, limits, **mode)
    assert settings.database
    return open_shared(settings.storage, settings.database, settings.scratch, limits, **mode)


@contextmanager
def running_node(settings: Settings, hurry: threading.Event) -> Iterator[str]:
    """Yields the address that it listens on. On leaving, drains the backlog unless `hurry` is set."""
    certificate, key = settings.tls_certificate, settings.tls_key
    tls = server_context(certificate, key, settings.tls_client_ca) if certificate else None
    calls_tls = any(peer.tls for peer in settings.peers.values())
    outgoing = client_context(certificate, key, settings.tls_peer_ca) if calls_tls else None
    dialler = Dialler(settings.aet, settings.idle_seconds, outgoing)
    with archive_of(settings, create=True) as archive:
        commitments = Commitments(archive, settings.peers, dialler)
        services = Services(settings, archive, dialler, commitments, threading.Event())
        with (
            DicomServer(services, tls) as server,
            Compressor(archive, settings.method, settings.cores) as compressor,
        ):
            host, port = server.socket.getsockname()[:2]
            if (
                settings.allow is None
                and not settings.tls_client_ca
                and not ipaddress.ip_address(host).is_loopback
            ):
                log.warning("anyone who can reach %s may store and retrieve images; set `allow`", host)
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            try:
                yield address_text(host, port)
            finally:
                server.shutdown()
                server.server_close()
                services.stopping.set()
                server.wait_for_associations(FINISH_SECONDS)
                commitments.close(FINISH_SECONDS)
            with suppress(UnavailableError):
                log.info("stopping once the backlog of %d is compressed", archive.index.backlog()[0])
            while not (compressor.drain(0.1) or hurry.is_set()):
                pass

"""The server's side of TLS, with its files read again whenever they have changed."""

import logging
import ssl
from pathlib import Path

import grpc

from phasorline.services.errors import StartupError

log = logging.getLogger(__name__)


def server_credentials(cert: Path, key: Path, client_ca: Path | None) -> grpc.ServerCredentials:
    """With `client_ca`, a client must show a certificate that it has signed."""
    paths = [cert, key, *filter(None, [client_ca])]
    seen: list[bytes] = []

    def changed() -> grpc.ServerCertificateConfiguration | None:
        before, seen[:] = list(seen), []
        seen[:] = [path.read_bytes() for path in paths]
        if seen == before:
            return None
        # gRPC would take a key that is not the certificate's, as in the midst of a rotation, and
        # then fail every handshake.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(cert, key, password="")
        if client_ca:
            context.load_verify_locations(client_ca)
        return grpc.ssl_server_certificate_configuration([(seen[1], seen[0])], *seen[2:])

    def at_handshake() -> grpc.ServerCertificateConfiguration | None:
        was_readable = bool(seen)
        try:
            return changed()
        except OSError as error:
            if was_readable:
                log.warning("the old certificate stays in use: %s", _describe(error, paths))
            return None

    try:
        first = changed()
    except OSError as error:
        raise StartupError(f"cannot use TLS: {_describe(error, paths)}") from None
    assert first
    return grpc.dynamic_ssl_server_credentials(first, at_handshake, bool(client_ca))  # type: ignore[arg-type]


def _describe(error: OSError, paths: list[Path]) -> str:
    if isinstance(error, ssl.SSLError):
        names = ", ".join(map(str, paths))
        return f"{names} must be PEM, with the certificate's own key, unencrypted."
    return f"{error.filename} cannot be read: {error.strerror}."

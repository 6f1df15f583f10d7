"""Running one service, or all three, in this process."""

import asyncio
import fcntl
import signal
import socket
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import grpc
import sqlalchemy as sa
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from redis.exceptions import RedisError

from phasorline.client import Credentials, wire
from phasorline.services.background import keep_running
from phasorline.services.cache import SelectionCache, connect
from phasorline.services.calibration.servicer import CalibrationServicer
from phasorline.services.database import Database
from phasorline.services.embedded_redis import embedded_redis, published_url
from phasorline.services.errors import StartupError, StatusInterceptor
from phasorline.services.estimation.servicer import EstimationServicer
from phasorline.services.ingestion.servicer import IngestionServicer
from phasorline.services.listening import parse_listen
from phasorline.services.peers import CalibrationPeer, IngestionPeer
from phasorline.services.security.guard import Guard
from phasorline.services.security.tls import server_credentials
from phasorline.services.security.users import Users
from phasorline.v1 import calibration_pb2_grpc, estimation_pb2_grpc, ingestion_pb2_grpc

_GRACE_S = 1.0  # for calls in flight; watches are then cut, and resume from their cursors

_OPTIONS = {
    "grpc.so_reuseport": 0,  # or a second server would silently share the port
    "grpc.max_receive_message_length": wire.MAX_MESSAGE_BYTES,
    "grpc.http2.min_ping_interval_without_data_ms": 5000,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `phasorline serve`."""

    services: tuple[str, ...]
    listen: str
    insecure: bool
    data_folder: Path
    database_url: str | None
    redis_url: str | None
    ingestion_address: str
    calibration_address: str
    """Each address is used only where its service is not among `services`."""
    tls_cert: Path | None
    tls_key: Path | None
    tls_ca: Path | None
    tls_client_ca: Path | None
    users: Path | None
    token_file: Path | None


async def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM. `announce` gets the address once calls are taken."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    host, tls = _require_free_address(settings), _tls(settings)
    interceptors = [StatusInterceptor(), Guard(Users(settings.users) if settings.users else None)]
    async with AsyncExitStack() as stack:
        database = _open_database(settings, stack)
        cache = await _open_cache(settings, stack)
        server = grpc.aio.server(interceptors=interceptors, options=list(_OPTIONS.items()))
        if tls:
            # The process calls itself by a socket of its own, and so needs no name or role.
            port = server.add_secure_port(settings.listen, tls)
            own_address = f"unix:{stack.enter_context(tempfile.TemporaryDirectory())}/socket"
            server.add_insecure_port(own_address)
        else:
            port = server.add_insecure_port(settings.listen)
            own_address = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host) + f":{port}"
        work = _add_services(server, settings, own_address, database, cache, stack)

        names = [f"phasorline.v1.{name.title()}Service" for name in settings.services]
        checker = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checker, server)
        reflection.enable_server_reflection(
            [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
        for name in names:
            await checker.set(name, health_pb2.HealthCheckResponse.SERVING)

        await server.start()
        stack.push_async_callback(_stop, server)
        tasks = [asyncio.create_task(keep_running(name, task)) for name, task in work.items()]
        try:
            announce(f"{host}:{port}")
            await stop.wait()
            await checker.enter_graceful_shutdown()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _stop(server: grpc.aio.Server) -> None:
    await server.stop(_GRACE_S)
    # gRPC returns while the calls that it cut are still unwinding, and they use the stores.
    if unwinding := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(unwinding, timeout=_GRACE_S)


def _add_services(
    server: grpc.aio.Server,
    settings: Settings,
    own_address: str,
    database: Database,
    cache: SelectionCache,
    stack: AsyncExitStack,
) -> dict[str, Callable[[], Awaitable[None]]]:
    """Add the servicers, and return the work that each does in the background."""
    here = settings.services
    # Even in one process the services call each other over gRPC, so there is one way to test.
    shown = Credentials(
        ca_file=settings.tls_ca,
        cert_file=settings.tls_cert,
        key_file=settings.tls_key,
        token_file=settings.token_file,
    )

    def reach(service: str, address: str) -> tuple[str, Credentials | None]:
        return (
            (own_address, None)
            if service in here
            else (address, shown if shown.cert_file else None)
        )

    lines = IngestionPeer(*reach("ingestion", settings.ingestion_address))
    calibrations = CalibrationPeer(*reach("calibration", settings.calibration_address))
    stack.push_async_callback(lines.close)
    stack.push_async_callback(calibrations.close)

    work: dict[str, Callable[[], Awaitable[None]]] = {}
    if "ingestion" in here:
        ingestion = IngestionServicer(database)
        ingestion_pb2_grpc.add_IngestionServiceServicer_to_server(ingestion, server)
        work["ingestion"] = ingestion.close_overdue_intervals
        work["sources"] = ingestion.sources.follow_lines
    if "calibration" in here:
        calibration = CalibrationServicer(database, cache, lines)
        calibration_pb2_grpc.add_CalibrationServiceServicer_to_server(calibration, server)
        work["calibration"] = calibration.worker.run_next_job
    if "estimation" in here:
        estimation = EstimationServicer(database, cache, lines, calibrations)
        estimation_pb2_grpc.add_EstimationServiceServicer_to_server(estimation, server)
        work["estimation"] = estimation.follower.follow
    return work


def _require_free_address(settings: Settings) -> str:
    """Return the host to listen on. gRPC would refuse a taken port too, but without the cause."""
    host, port, loopback = parse_listen(settings.listen)
    if not (loopback or settings.insecure or (settings.tls_cert and settings.users)):
        raise StartupError(
            f"{host} is not loopback, so it needs --tls-cert, --tls-key and --users.\n"
            "Or give --insecure, if everyone who can reach the port may use the services."
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise StartupError(
            f"cannot listen on {settings.listen}: {error.strerror}.\nChoose another with --listen."
        ) from None
    return settings.listen.rpartition(":")[0]


def _tls(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls_cert and settings.tls_key:
        return server_credentials(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    for name in ("tls_cert", "tls_key", "tls_ca", "tls_client_ca", "users", "token_file"):
        if getattr(settings, name):
            raise StartupError(f"--{name.replace('_', '-')} needs both --tls-cert and --tls-key.")
    return None


def _open_database(settings: Settings, stack: AsyncExitStack) -> Database:
    embeds_redis = "calibration" in settings.services and not settings.redis_url
    if embeds_redis or not settings.database_url:
        for name in settings.services:
            stack.enter_context(_sole_user(settings.data_folder, name))
    file = sa.URL.create("sqlite", database=str(settings.data_folder / "phasorline.sqlite"))
    database = Database(settings.database_url or file)
    stack.callback(database.close)
    database.migrate()
    return database


async def _open_cache(settings: Settings, stack: AsyncExitStack) -> SelectionCache:
    if settings.redis_url:
        try:
            async with connect(settings.redis_url) as client:
                await client.ping()
        except ValueError:  # whose words may quote the password
            raise StartupError(
                "the Redis URL is not understood.\n"
                "Write redis://:PASSWORD@HOST:PORT, with the password percent-encoded."
            ) from None
        except RedisError as error:
            raise StartupError(f"cannot use Redis: {error}\nCheck --redis-url.") from None
    elif "calibration" in settings.services:
        stack.enter_context(embedded_redis(settings.data_folder))
    cache = SelectionCache(lambda: settings.redis_url or published_url(settings.data_folder))
    stack.push_async_callback(cache.close)
    return cache


@contextmanager
def _sole_user(folder: Path, service: str) -> Iterator[None]:
    """Create the data folder, and keep a second copy of a service out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f"{service}.lock").open("w")
    except OSError as error:
        raise StartupError(
            f"cannot use the data folder {folder}: {error.strerror}.\nGive another with --data-dir."
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartupError(
                f"another {service} service is using {folder}.\n"
                "Stop it, or give another --data-dir."
            ) from None
        yield

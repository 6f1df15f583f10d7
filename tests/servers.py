"""Real servers on loopback, each in its own process: ours, PostgreSQL and Redis."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psycopg
import pytest
import redis

from phasorline.client import Client
from tests.checks import eventually

COMMAND = [sys.executable, "-m", "phasorline.cli"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if "PHASORLINE_" not in name}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name, *more_folders):
    path = os.pathsep.join([os.environ["PATH"], *map(str, more_folders)])
    if found := shutil.which(name, path=path):
        return found
    give_up = pytest.fail if os.environ.get("PHASORLINE_TEST_REQUIRE_PROGRAMS") else pytest.skip
    return give_up(f"{name} is not installed")


class Server:
    """`phasorline serve`, which keeps its port and its data folder across restarts."""

    def __init__(self, folder, *arguments, environment=None):
        self.folder = folder
        self.address = "127.0.0.1:0"
        self._arguments = arguments
        self._environment = ENVIRONMENT | (environment or {})
        self._log = folder / f"{uuid.uuid4().hex}.log"
        self.start()

    def start(self):
        options = ["--listen", self.address, "--data-dir", self.folder]
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "serve", *self._arguments, *options],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=self._environment,
            )
        with self.process.stdout as output:
            announcement = output.readline()
        assert announcement, self.log
        self.address = announcement.split()[-1]

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            return self.process.wait(20)
        finally:
            self.process.kill()

    def crash_and_restart(self):
        self.stop(signal.SIGKILL)
        self.start()

    @property
    def log(self):
        return self._log.read_text()

    @property
    def redis_url(self):
        return (self.folder / "redis-url").read_text().strip()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        assert "Traceback" not in self.log, self.log


@pytest.fixture(scope="session")
def postgres():
    """Give a function that creates an empty database and returns its URL."""
    initdb = Path(program("initdb", *sorted(Path("/usr/lib/postgresql").glob("*/bin"))))
    with tempfile.TemporaryDirectory() as folder:
        owner = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if owner:
            shutil.chown(folder, **owner)
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **owner}
        setup = "-D data -U test -A trust -E UTF8 --no-locale --no-sync"
        subprocess.run([initdb, *setup.split()], check=True, **quiet)
        port = free_port()
        options = f"-D data -h 127.0.0.1 -p {port} -k {folder}"
        url = f"postgresql://test@127.0.0.1:{port}"

        def connect():
            try:
                return psycopg.connect(f"{url}/postgres", autocommit=True)
            except psycopg.OperationalError:
                return None

        def create():
            name = f"test_{uuid.uuid4().hex}"
            with eventually(connect) as connection:
                connection.execute(f"CREATE DATABASE {name}")
            return f"{url}/{name}"

        with subprocess.Popen(
            [initdb.resolve().with_name("postgres"), *options.split()], **quiet
        ) as p:
            yield create
            p.send_signal(signal.SIGINT)


@pytest.fixture(scope="session")
def outside_redis():
    port = free_port()
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        eventually(lambda: listening(port))
        yield f"redis://127.0.0.1:{port}"
        process.terminate()


@pytest.fixture(scope="session", params=["embedded", "outside"])
def server(request, tmp_path_factory):
    """All three services: on SQLite and the embedded Redis, then on PostgreSQL and Redis."""
    environment = {}
    if request.param == "outside":
        environment["PHASORLINE_DATABASE_URL"] = request.getfixturevalue("postgres")()
        environment["PHASORLINE_REDIS_URL"] = request.getfixturevalue("outside_redis")
    with Server(tmp_path_factory.mktemp("data"), environment=environment) as running:
        url = environment.get("PHASORLINE_REDIS_URL") or running.redis_url
        with redis.Redis.from_url(url) as running.redis:
            yield running


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture
def new_line(client, summer):
    """Give a function that adds a line like the simulated one, under a fresh id."""

    def add(like=summer.line, **settings):
        line = replace(like, **({"id": uuid.uuid4().hex} | settings))
        client.create_line(line)
        return line

    return add


@pytest.fixture
def own_server(tmp_path):
    """Give a function that starts a server which the test may kill."""
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(Server(tmp_path, *arguments))

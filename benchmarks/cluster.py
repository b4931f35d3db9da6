"""A real PostgreSQL, replicas and nginx on loopback, for the failover benchmark and the tests.

Each takes a loopback address of its own, so a port that a killed server frees is never another program's.
"""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import psycopg

from slotwise_client import local_server
from slotwise_client.sdk.local import LocalServer

NGINX_CONF = Path(__file__).parents[1] / "docker" / "nginx.conf"
NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
POSTGRES_BIN = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=Path()).parent
HAS_POSTGRES = (POSTGRES_BIN / "initdb").exists()
_PROXY_PORT, _FIRST_REPLICA_PORT, _POSTGRES_PORT = 18080, 18100, 15432


def own_address() -> str:
    return "127." + ".".join(str(1 + secrets.randbelow(250)) for _ in range(3))


def wait_until(condition: Callable[[], object], timeout_s: float = 20) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {timeout_s} s")
        time.sleep(0.05)


@contextmanager
def frozen(pid: int) -> Iterator[None]:
    """A child of ours and its children, stopped with SIGSTOP until the block ends."""
    parent = psutil.Process(pid)
    parent.suspend()
    family = [parent, *parent.children(recursive=True)]
    try:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.resume()


class Postgres:
    def __init__(self, folder: Path) -> None:
        self.password = secrets.token_hex(8)
        self._address, self._folder = own_address(), folder
        self._user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
        (folder / "password").write_text(self.password)
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        options = ["--username=slotwise", "--auth=scram-sha-256", "--pwfile=password", "--no-sync"]
        if self._run("initdb", *options, "--encoding=UTF8", "--no-locale").wait():
            raise RuntimeError((folder / "log").read_text())
        self.start()

    def _run(self, program: str, *arguments: str) -> "subprocess.Popen[bytes]":
        with (self._folder / "log").open("ab") as log:
            command = [POSTGRES_BIN / program, "-D", "data", *arguments]
            return subprocess.Popen(command, cwd=self._folder, user=self._user, stdout=log, stderr=log)

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://slotwise:{self.password}@{self._address}:{_POSTGRES_PORT}/{database}"

    def new_database(self, encoding: str = "UTF8") -> str:
        name = f"store_{secrets.token_hex(4)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING {encoding} TEMPLATE template0")
        return self.url(name)

    def start(self) -> None:
        self.process = self._run("postgres", "-h", self._address, "-p", str(_POSTGRES_PORT), "-k", "")
        wait_until(self._answers, 60)

    def _answers(self) -> bool:
        with suppress(psycopg.OperationalError), psycopg.connect(self.url()):
            return True
        return False

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)  # Its "fast" shutdown, which cuts connections off.
        self.process.wait(60)


@contextmanager
def postgres() -> Iterator[Postgres]:
    with TemporaryDirectory(prefix="slotwise-postgres-") as folder:
        server = Postgres(Path(folder))
        try:
            yield server
        finally:
            server.stop()


class Cluster:
    """Replicas on one store, behind nginx with docker/nginx.conf. Only its addresses and paths are changed."""

    def __init__(self, store: str, size: int, **settings: object) -> None:
        self._address = own_address()
        self._settings = {"store": store, "host": self._address} | settings
        self._stack = ExitStack()
        self._size = size
        self.url = f"http://{self._address}:{_PROXY_PORT}"
        self.replicas: dict[int, LocalServer] = {}

    def __enter__(self) -> "Cluster":
        try:
            with ThreadPoolExecutor(self._size) as threads:  # All at once, as they would be deployed.
                list(threads.map(self.start, range(self._size)))
            self._start_nginx()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, index: int) -> None:
        server = local_server(port=_FIRST_REPLICA_PORT + index, **self._settings)
        self.replicas[index] = self._stack.enter_context(server)

    def kill(self, index: int) -> None:
        self.replicas[index].process.kill()
        self.replicas[index].process.wait()

    def _start_nginx(self) -> None:
        folder = Path(self._stack.enter_context(TemporaryDirectory(prefix="slotwise-nginx-")))
        folder.chmod(0o755)

        def upstream(line: re.Match[str]) -> str:
            index = int(line[1])
            return f"server {self._address}:{_FIRST_REPLICA_PORT + index}{line[2]}" * (index < self._size)

        text = re.sub(r"server slotwise-(\d+):8000(.*)", upstream, NGINX_CONF.read_text())
        text = text.replace("listen 8080", f"listen {self._address}:{_PROXY_PORT}")
        (folder / "nginx.conf").write_text(text.replace("/tmp/", f"{folder}/"))
        command = [str(NGINX), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr", "-g", "daemon off;"]
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(command, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)
        wait_until(lambda: process.poll() is not None or self._proxy_listens())
        if process.poll() is not None:
            raise RuntimeError((folder / "log").read_text())

    def _proxy_listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((self._address, _PROXY_PORT)) == 0

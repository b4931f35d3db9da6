"""Runs a real service in a child process for the length of a `with` block."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from slotwise_client.sdk.errors import Unreachable

_START_S = 300  # The first start compiles the kernels.
_STOP_S = 15


@dataclass(frozen=True)
class LocalServer:
    url: str
    process: "subprocess.Popen[bytes]"
    log: Path
    lane: str | None = None
    """The address to give to `Client(lane=…)`. It is None unless the service has a `lane` setting."""


@contextmanager
def local_server(**settings: object) -> Iterator[LocalServer]:
    """Start `slotwise serve` on a free loopback port with a temporary store, and wait until it is ready.

    `settings` are those of the service, such as `api_key="…"`. SLOTWISE_* in the environment are not passed on.
    """
    with TemporaryDirectory(prefix="slotwise-") as folder:
        log = Path(folder, "service.log")
        chosen = {"port": 0, "store": f"sqlite:///{folder}/slotwise.db"} | settings
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SLOTWISE_")}
        environment |= {f"SLOTWISE_{name.upper()}": str(value) for name, value in chosen.items()}
        with log.open("wb") as output:
            command = [sys.executable, "-P", "-m", "slotwise", "serve"]
            process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            yield _once_ready(process, log)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S)
            process.kill()
            process.wait()


def _once_ready(process: "subprocess.Popen[bytes]", log: Path) -> LocalServer:
    deadline, shown = time.monotonic() + _START_S, 0
    # The certificate is not checked: this asks our own child, on loopback, only whether it is ready.
    with httpx.Client(transport=httpx.HTTPTransport(verify=False), timeout=5) as http:
        while process.poll() is None and time.monotonic() < deadline:
            *lines, _ = log.read_text(errors="replace").split("\n")  # The last may be half written.
            for line in lines[shown:]:
                if '"logger":"slotwise.runtime.warming"' in line:  # The progress of a first compile.
                    print(json.loads(line)["message"], file=sys.stderr, flush=True)
            shown = len(lines)
            with suppress(httpx.TransportError, StopIteration, ValueError):
                line = next(line for line in lines if '"listening"' in line)
                said = json.loads(line)
                if http.get(f"{said['url']}/readyz").is_success:
                    return LocalServer(said["url"], process, log, said.get("lane"))
            time.sleep(0.05)
    raise Unreachable(f"the service did not start:\n{log.read_text()[-2000:]}", "not_started")

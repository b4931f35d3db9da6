"""What can be checked of docker/ with no Docker engine. tests/runtime runs nginx.conf itself."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from slotwise.runtime import lease
from slotwise.runtime.settings import Settings

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
NGINX = (DOCKER / "nginx.conf").read_text()
UPSTREAMS = re.findall(r"server (slotwise-\d+):8000", NGINX)


def test_every_variable_that_is_set_is_a_setting():
    texts = [path.read_text() for path in DOCKER.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    named = {name.lower() for text in texts for name in re.findall(r"SLOTWISE_([A-Z_]+)", text)}
    assert "store" in named
    assert named <= set(Settings.model_fields)


def test_all_that_the_image_copies_exists_and_is_in_the_build_context():
    allowed = re.findall(r"^!(.*?)/?$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(copies).split()
    assert sorted(sources) == sorted(allowed)
    assert all((ROOT / source).exists() for source in sources)


def test_compose_and_kubernetes_have_the_replicas_that_nginx_names():
    services = yaml.safe_load((DOCKER / "compose.replicas.yaml").read_text())["services"]
    assert [name for name in services if name.startswith("slotwise-")] == UPSTREAMS
    objects = list(yaml.safe_load_all((DOCKER / "kubernetes" / "replicas.yaml").read_text()))
    pods = [each["spec"]["selector"].get("statefulset.kubernetes.io/pod-name") for each in objects]
    assert [pod for pod in pods if pod] == UPSTREAMS
    assert objects[0]["spec"]["replicas"] == len(UPSTREAMS)


def test_nginx_agrees_with_the_service_on_sizes_and_pauses():
    megabytes = int(re.search(r"client_max_body_size (\d+)m", NGINX)[1])
    assert megabytes * 2**20 == Settings.model_fields["max_body_bytes"].default
    assert min(map(int, re.findall(r"proxy_read_timeout (\d+)s", NGINX))) > lease._LONG_PAUSE_S


def health(port):
    environment = os.environ | {"SLOTWISE_PORT": str(port)}
    return subprocess.run([sys.executable, DOCKER / "healthcheck.py"], env=environment, capture_output=True)


def test_health_check_passes_on_a_ready_service(server):
    assert health(server.url.rpartition(":")[2]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a bound port may not refuse at once")
def test_health_check_fails_when_nothing_listens():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = health(reserved.getsockname()[1])
    assert (result.returncode, b"no answer" in result.stderr) == (1, True)

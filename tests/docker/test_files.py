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
from slotwise.wire.lane import parse_address
from slotwise_client import Client, local_server

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
NGINX = (DOCKER / "nginx.conf").read_text()
UPSTREAMS = re.findall(r"server (slotwise-\d+):8000", NGINX)
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
IMAGE_SETTINGS = {name.lower(): value for name, value in re.findall(r"SLOTWISE_(\w+)=(\S+)", DOCKERFILE)}
LANE_PORT = parse_address(IMAGE_SETTINGS["lane"])[1]
REPLICAS, *OTHER_OBJECTS = yaml.safe_load_all((DOCKER / "kubernetes" / "replicas.yaml").read_text())
(CONTAINER,) = REPLICAS["spec"]["template"]["spec"]["containers"]


def services_of(name):
    return yaml.safe_load((DOCKER / name).read_text())["services"]


def test_every_variable_that_is_set_is_a_setting():
    texts = [path.read_text() for path in DOCKER.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    named = {name.lower() for text in texts for name in re.findall(r"SLOTWISE_([A-Z_]+)", text)}
    assert "store" in named
    assert named <= set(Settings.model_fields)


def test_all_that_the_image_copies_exists_and_is_in_the_build_context():
    allowed = re.findall(r"^!(.*?)/?$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    sources = " ".join(copies).split()
    assert sorted(sources) == sorted(allowed)
    assert all((ROOT / source).exists() for source in sources)


def test_compose_and_kubernetes_have_the_replicas_that_nginx_names():
    assert [
        name for name in services_of("compose.replicas.yaml") if name.startswith("slotwise-")
    ] == UPSTREAMS
    pods = [each["spec"]["selector"].get("statefulset.kubernetes.io/pod-name") for each in OTHER_OBJECTS]
    assert [pod for pod in pods if pod] == UPSTREAMS
    assert REPLICAS["spec"]["replicas"] == len(UPSTREAMS)


def test_the_image_and_every_kubernetes_replica_open_the_lane():
    assert parse_address(IMAGE_SETTINGS["lane"])[0] == IMAGE_SETTINGS["host"]
    assert str(LANE_PORT) in re.search(r"^EXPOSE (.*)", DOCKERFILE, re.MULTILINE)[1].split()
    assert {"name": "lane", "containerPort": LANE_PORT} in CONTAINER["ports"]
    services = [each["spec"] for each in OTHER_OBJECTS if each["kind"] == "Service"]
    assert all({"name": "lane", "port": LANE_PORT} in service["ports"] for service in services)


@pytest.mark.parametrize(("name", "lanes"), [("compose.yaml", 1), ("compose.replicas.yaml", len(UPSTREAMS))])
def test_compose_publishes_each_lane_on_a_loopback_port_of_its_own(name, lanes):
    published = [port.split(":") for each in services_of(name).values() for port in each.get("ports", [])]
    hosts, outer, inner = zip(*published, strict=True)
    assert (set(hosts), len(set(outer)), inner.count(str(LANE_PORT))) == ({"127.0.0.1"}, len(outer), lanes)


def test_health_checks_allow_five_minutes_for_a_start_that_compiles():
    assert int(re.search(r"--start-period=(\d+)s", DOCKERFILE)[1]) >= 300
    assert CONTAINER["startupProbe"]["periodSeconds"] * CONTAINER["startupProbe"]["failureThreshold"] >= 300
    for name in ("compose.yaml", "compose.replicas.yaml"):  # Their services keep the image's check.
        ours = [each for each in services_of(name).values() if each["image"].startswith("slotwise:")]
        assert all("healthcheck" not in each for each in ours if "command" not in each)


def test_nginx_agrees_with_the_service_on_sizes_and_pauses():
    megabytes = int(re.search(r"client_max_body_size (\d+)m", NGINX)[1])
    assert megabytes * 2**20 == Settings.model_fields["max_body_bytes"].default
    assert min(map(int, re.findall(r"proxy_read_timeout (\d+)s", NGINX))) > lease._LONG_PAUSE_S


def health(port):
    environment = os.environ | {"SLOTWISE_PORT": str(port)}
    return subprocess.run([sys.executable, DOCKER / "healthcheck.py"], env=environment, capture_output=True)


def test_a_service_with_the_images_settings_is_healthy_and_serves_the_lane(tmp_path):
    moved = {"host": "127.0.0.1", "lane": "127.0.0.1:0", "store": f"sqlite:///{tmp_path}/store.db"}
    with (
        local_server(**IMAGE_SETTINGS | moved, api_key="key") as server,
        Client(server.url, api_key="key", lane=server.lane) as client,
    ):
        assert health(server.url.rpartition(":")[2]).returncode == 0
        cell = client.put_cell("c", {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}, [{"id": "a"}])
        assert cell.slot(0, ["a"], sinr=[1]).slot == 0


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a bound port may not refuse at once")
def test_health_check_fails_when_nothing_listens():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = health(reserved.getsockname()[1])
    assert (result.returncode, b"no answer" in result.stderr) == (1, True)

import os
import shutil
import ssl
import subprocess
import sys

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from slotwise.errors import InvalidInput
from slotwise.runtime.settings import Settings
from slotwise_client import Client, Forbidden, Unreachable, local_server

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}
FULL, READ = "full-secret-1", "read-secret-2"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A service with keys and TLS, and the context that trusts its certificate."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    folder = tmp_path_factory.mktemp("tls")
    cert, key = folder / "cert.pem", folder / "key.pem"
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*command.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    guards = {"api_key": FULL, "read_key": READ, "tls_cert": cert, "tls_key": key}
    with local_server(lane="127.0.0.1:0", log_level="debug", **guards) as server:
        yield server, ssl.create_default_context(cafile=cert)


@pytest.mark.parametrize("way", ["http", "stream", "lane"])
def test_only_the_full_key_schedules_and_no_key_reaches_the_log(guarded, way):
    server, tls = guarded
    transport = {"stream": way == "stream", "lane": server.lane if way == "lane" else None}
    with Client(server.url, api_key=FULL, tls=tls, **transport) as full:
        cell = full.put_cell(way, CARRIER, [{"id": "a"}], policy="weighted_rate")
        assert cell.slot(0, ["a"], sinr=[1]).rate_bps == pytest.approx([3000])
    for key, status in {None: 401, FULL[:-1]: 401, READ: 403}.items():
        with (
            Client(server.url, api_key=key, tls=tls, **transport) as other,
            pytest.raises(Forbidden) as refused,
        ):
            other.cell(cell.id).slot(1, ["a"], sinr=[1])
        assert refused.value.status == status
    with Client(server.url, api_key=READ, tls=tls) as reader:
        assert reader.cell(cell.id).stats().slots == 1
    assert "secret" not in server.log.read_text()


def test_a_lane_beside_tls_speaks_nothing_in_the_clear(guarded):
    server, _ = guarded
    with Client(api_key=FULL, lane=server.lane, retries=0) as plain, pytest.raises(Unreachable):
        plain.cell("lane").slot(9, ["a"], sinr=[1])


def test_probes_and_pages_need_no_key_but_data_and_metrics_do(guarded):
    server, tls = guarded
    with httpx.Client(base_url=server.url, verify=tls, trust_env=False) as http:
        assert {http.get(path).status_code for path in ("/healthz", "/readyz", "/docs", "/")} == {200}
        assert {http.get(path).status_code for path in ("/metrics", "/v1/cells", "/v1/tables")} == {401}
        assert http.get("/metrics", headers={"X-API-Key": READ}).status_code == 200


@pytest.mark.parametrize("origin", ["http://elsewhere.example", "null", "http://127.0.0.1:1"])
def test_a_page_from_another_origin_can_neither_write_nor_open_the_stream(
    server, client, http, cell_id, origin
):
    cell = client.put_cell(cell_id, CARRIER)
    assert http.delete(f"/v1/cells/{cell_id}", headers={"origin": origin}).json()["code"] == "cross_origin"
    url = f"{server.url.replace('http', 'ws')}/v1/cells/{cell_id}/stream"
    with pytest.raises(InvalidStatus, match="403"), connect(url, origin=origin, proxy=None):
        pass
    assert cell.get().id == cell_id
    assert http.delete(f"/v1/cells/{cell_id}", headers={"origin": server.url}).status_code == 204


def test_a_name_rebound_to_loopback_is_refused(http):
    assert http.get("/v1/cells", headers={"host": "elsewhere.example"}).json()["code"] == "unknown_host"


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--host 0.0.0.0", "--allow-no-key"),
        ("--lane 0.0.0.0:0", "--lane 0.0.0.0 is open"),
    ],
)
def test_binding_beyond_loopback_needs_a_key_or_the_flag(flags, named):
    command = [sys.executable, "-m", "slotwise", "serve", "--port", "0", *flags.split()]
    without_settings = {name: value for name, value in os.environ.items() if not name.startswith("SLOTWISE_")}
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, env=without_settings)
    assert result.returncode == 1
    assert named in result.stderr


@pytest.mark.parametrize(
    ("given", "named"),
    [
        (
            {"lane": "unix:lane", "tls_cert": "cert.pem", "tls_client_ca": "ca.pem"},
            "cannot check the certificates",
        ),
        ({"spin": True}, "needs --lane"),
        ({"lane": ":8001"}, "HOST:PORT"),
    ],
)
def test_lane_settings_that_cannot_be_honoured_are_refused(given, named):
    with pytest.raises(InvalidInput, match=named):
        Settings.load(**given)

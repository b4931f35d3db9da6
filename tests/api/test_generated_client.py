import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

DOCUMENT = Path(__file__).parents[2] / "openapi.json"
CARRIER = {"subcarriers": 4, "subcarrier_hz": 180000, "power_w": 1}
SINR_DB = [[18, 12, 3, 9], [5, 7, 14, 11]]


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Imports a module of the client that openapi-python-client writes. Any warning of its fails."""
    folder = tmp_path_factory.mktemp("generated")
    (folder / "config.json").write_text('{"post_hooks": []}')  # They only format the code.
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning", "--meta=none"]
    paths = [f"--path={DOCUMENT}", "--output-path=generated_client", "--config=config.json"]
    done = subprocess.run(command + paths, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield lambda name="": importlib.import_module(f"generated_client.{name}".rstrip("."))


def test_the_generated_client_has_every_operation(generated):
    written = {path.stem for path in Path(generated("api").__path__[0]).glob("*/[a-z]*.py")}
    paths = json.loads(DOCUMENT.read_text())["paths"].values()
    assert written == {operation["operationId"] for path in paths for operation in path.values()}


def test_the_generated_client_leaves_the_weight_to_a_5qi(generated):
    assert "weight" not in generated("models").User(id="a", five_qi=1).to_dict()


def test_the_generated_client_schedules_a_slot_as_the_sdk_does(generated, server, client, cell_id):
    models = generated("models")
    carrier, channel = models.Carrier(**CARRIER), models.Channel(sinr_db=SINR_DB)
    users = [models.User(id="a"), models.User(id=7)]
    with generated().Client(server.url, timeout=120, httpx_args={"trust_env": False}) as theirs:
        cell = models.CellRequest(carrier=carrier, users=users, policy="max_rate")
        assert generated("api.cells.put_cell").sync(cell_id, client=theirs, body=cell).id == cell_id
        slot = models.SlotRequest(slot=0, users=["a", 7], channel=channel)
        in_cell = generated("api.slots.post_slot").sync(cell_id, client=theirs, body=slot)
        request = models.AllocateRequest(carrier=carrier, users=users, channel=channel, policy="max_rate")
        alone = generated("api.one_slot.allocate").sync(client=theirs, body=request)
    ours = client.allocate(CARRIER, [{"id": "a"}, {"id": 7}], policy="max_rate", sinr_db=SINR_DB)
    for reply in (in_cell, alone):
        assert (reply.users, reply.owner) == (["a", "7"], [0, 0, 1, 1])
        assert reply.rate_bps == pytest.approx(ours.rate_bps)

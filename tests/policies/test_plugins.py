"""Another package's policies, found by a real service through its entry points."""

import re
import tomllib
from pathlib import Path

import httpx
import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.cells import Policy
from slotwise.errors import SlotwiseError
from slotwise_client import Client, local_server

MANUAL = (Path(__file__).parents[2] / "docs" / "policies.md").read_text(encoding="utf-8")
CARRIER = {"subcarriers": 3, "subcarrier_hz": 1e4, "power_w": 3}
USERS = [{"id": "a", "demand_bps": 1e4}, {"id": "b", "demand_bps": 1e4}]
UNRULY = '''
from dataclasses import replace

from slotwise.cells import Policy


class Unruly(Policy):
    """Rates show how many slots it remembers. The first SINR says how it should misbehave."""

    name = "unruly"
    cell_state = ("slots",)

    def schedule(self, slot, history):
        fault = slot.sinr[0, 0]
        history.cell_memory[0] = 1 if history.age_slots[0] == 0 else history.cell_memory[0] + 1
        good = slot.allocate([0, 1, 1], [0.1 * history.cell_memory[0], 1, 1])
        slot.curves.weight[:] = 0
        if fault == 2:
            raise ZeroDivisionError("out of luck")
        if fault == 3:
            raise SystemExit("goodbye")
        if fault == 4:
            history.user_memory = [1, 2, 3]
        if fault == 5:
            history.parked[7] = "nobody"
        return {
            6: replace(good, power_w=good.power_w * 9),
            7: replace(good, owner=good.owner + 1),
            8: replace(good, upper_bound=1e-9),
            9: None,
        }.get(fault, replace(good, rate_bps=good.rate_bps * 100))
'''
FAULTS = {
    2: "out of luck",
    3: "goodbye",
    4: "keep their shapes",
    5: "parked",
    6: "more than carrier.power_w",
    7: "not one of the slot's users",
    8: "below its own utility",
    9: "expected an Allocation",
}


def block(language, containing):
    (code,) = [
        code for code in re.findall(rf"```{language}[^\n]*\n(.*?)```", MANUAL, re.S) if containing in code
    ]
    return code


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A service with the manual's example on its path, laid out as an installer leaves a package."""
    site = tmp_path_factory.mktemp("site")
    (site / "best_user.py").write_text(block("python", "class BestUser"), encoding="utf-8")
    (site / "unruly.py").write_text(UNRULY)
    ((group, entries),) = tomllib.loads(block("toml", "entry-points"))["project"]["entry-points"].items()
    entries |= {"unruly": "unruly:Unruly", "missing": "no_such_module:Policy"}
    (record := site / "best_user-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: best-user\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items())
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(site), prepend=":")
        with local_server() as running:
            patch.undo()
            yield running


def test_the_manuals_example_is_listed_and_schedules(extended):
    with Client(extended.url) as client:
        listed = {policy.name: policy for policy in client.policies()}
        policy = {"name": "best_user", "least_sinr_db": 3}
        reply = client.allocate(CARRIER, USERS, policy=policy, sinr=[[3, 1, 1], [1, 7, 1.5]])
    assert list(listed["best_user"].options) == ["least_sinr_db"]
    assert reply.owner.tolist() == [0, 1, -1]
    assert reply.rate_bps == pytest.approx([2e4, 3e4])
    assert "no_such_module:Policy is left out" in extended.log.read_text()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_policy_is_named_and_leaves_the_cell_unharmed(extended, fault):
    with httpx.Client(base_url=f"{extended.url}/v1/cells", trust_env=False, timeout=60) as http:

        def send(number, sinr):
            body = {"slot": number, "users": ["a", "b"], "channel": {"sinr": [sinr, 1]}}
            return http.post(f"/c{fault}/slots", json=body)

        http.put(
            f"/c{fault}", json={"carrier": CARRIER, "users": USERS, "policy": "unruly"}
        ).raise_for_status()
        send(0, 1).raise_for_status()
        before = http.get(f"/c{fault}/stats").json()
        problem = send(1, fault).json()
        assert problem["code"] == "policy_failed"
        assert "unruly" in problem["detail"] and FAULTS[fault] in problem["detail"]
        assert http.get(f"/c{fault}/stats").json() == before
        reply = send(1, 1).json()
    assert reply["power_w"][0] == pytest.approx(0.2)
    assert reply["rate_bps"][1] == pytest.approx(2e4)
    assert reply["utility"] > 1


def test_the_manuals_library_example_runs():
    names = {}
    exec(block("python", "max_utility(slot)"), names)
    assert names["found"].utility == pytest.approx(names["found"].upper_bound, rel=1e-3)


@pytest.mark.parametrize("link", ["shannon", "cqi", "mcs"])
def test_a_policy_that_says_what_is_enough_shares_a_flat_slot(link):
    class Modest(Policy):
        name = "modest"
        enough_bps: float

        def prices(self, slot, history):
            history.enough_bps = [self.enough_bps, np.inf]
            return [2.0, 1.0]

    def rates(enough_bps):
        carrier = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3}, "link": link, "power_w": 1}
        cell = Scheduler(carrier, [{"id": "a"}, {"id": "b"}], policy=Modest(enough_bps=enough_bps))
        return cell.slot(0, ["a", "b"], sinr_db=[15, 15]).rate_bps

    whole_bps, nothing = rates(1e12)
    assert nothing == 0
    first, second = rates(whole_bps / 4) / whole_bps
    assert first == pytest.approx(0.25, abs=0.06)
    assert second > 0.7
    with pytest.raises(SlotwiseError, match=r"enough_bps\[0\]: expected at least 0"):
        rates(-1.0)

"""The emulator's kernels, driven by a round robin of this file's own so that no scheduler has to compile."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.extending import is_jitted

from slotwise_client.emulator.drop import run_drop, warm_emulator
from slotwise_client.emulator.phy.sizes import formats_of
from slotwise_client.emulator.scenario import built_in_scenarios, load_scenario

MCS, MODULATION = 12, "64QAM"
SCENARIO = load_scenario("nr-deadlines").assigned(
    [
        "users=6",
        "carrier.cces=16",
        "slots=800",
        "window_slots=100",
        "warmup_slots=0",
        "harq.retransmissions=1",
        "population={mean_sinr_db=[10.0, 14.0, 30.0]}",
        "mobility=",
        "arrivals={calls_per_s=30, mean_call_s=0.2}",
    ]
)
needs_jit = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing compiles")


class RoundRobin:
    """A client and its one cell. The users take turns at all the free PRBs, always at the same MCS."""

    id = "cell"

    def __init__(self):
        self.band, self.acked_bits, self.in_flight = SCENARIO.carrier.resolve(), 0.0, {}

    def cell(self, _):
        return self

    def ignore(self, *_, **__):
        return None

    put_cell = put_user = delete_user = delete = stats = ignore

    def slot(self, number, users, *, backlog_bytes, symbols=None, reserved_prbs=(), feedback=(), **_):
        self.acked_bits += sum(self.in_flight[each["user"], each["slot"]] for each in feedback if each["ack"])
        turn, starts = number // 5 % len(users), np.cumsum(self.band.width) - self.band.width
        free = np.array([not any(0 <= at - first < count for first, count in reserved_prbs) for at in starts])
        free[number % 2 :: 2] = False
        rate_bps, grants = np.zeros(len(users)), []
        if prbs := int(self.band.width @ free):
            formats = formats_of(SCENARIO.carrier, symbols)
            bits = formats.bits[0, prbs - 1, MCS]
            self.in_flight[users[turn], number] = payload_bits = min(bits, 8 * backlog_bytes[turn])
            rate_bps[turn] = payload_bits / SCENARIO.seconds
            fixed = {
                "mcs": MCS,
                "modulation": MODULATION,
                "layers": 1,
                "first_prb": None,
                "power_offset_db": 0,
                "dmrs_res": formats.dmrs_res[0],
                "aggregation_level": 1,
            }
            bitmap = "".join(map(str, free.astype(int)))
            grants.append(SimpleNamespace(user=users[turn], bitmap=bitmap, prbs=prbs, bits=bits, **fixed))
        return SimpleNamespace(
            slot=number,
            policy="round_robin",
            users=users,
            owner=np.where(free, turn, -1),
            power_w=self.band.unit_power_w * free,
            rate_bps=rate_bps,
            grants=grants,
            parked=None,
            drop=None,
            flow_rate_bps=None,
            solve_us=0.0,
        )


def user_scores():
    users = run_drop(RoundRobin(), SCENARIO, "round_robin", 1).users
    return {name: values.tolist() for name, values in vars(users).items() if name != "id"}


def test_goodput_is_what_was_acked_in_a_drop_with_failed_blocks_and_late_packets():
    cell = RoundRobin()
    drop = run_drop(cell, SCENARIO.assigned(["window_slots=1"]), "round_robin", 1)
    assert 0.05 < drop.block_errors < 0.95 and 0.05 < drop.late_packets < 0.95
    assert drop.throughput_bps * SCENARIO.slots * SCENARIO.seconds == pytest.approx(cell.acked_bits, rel=0.05)


@needs_jit
def test_the_scores_are_the_same_without_jit():
    script = f"import json, runpy; print(json.dumps(runpy.run_path({__file__!r})['user_scores']()))"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    plain = json.loads(printed)
    for name, values in user_scores().items():
        assert values == pytest.approx(plain[name], rel=1e-9), name


@needs_jit
def test_the_warm_up_compiles_every_kernel_and_no_scenario_needs_a_second_signature(local):
    def signatures():
        modules = [module for name, module in sys.modules.items() if name.startswith("slotwise_client.")]
        kernels = {each for module in modules for each in vars(module).values() if is_jitted(each)}
        return {len(each.signatures) for each in kernels if each.__module__.startswith("slotwise_client.")}

    warm_emulator()
    assert signatures() == {1}
    for name in built_in_scenarios():
        scenario = load_scenario(name).changed(slots=12, window_slots=2, warmup_slots=0)
        run_drop(local, scenario, "proportional_fair", 0)
    assert signatures() == {1}

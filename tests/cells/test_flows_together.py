"""Random cells that have flows and every other feature at once. Each reply keeps what holds slot by slot."""

from dataclasses import replace

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.cells.state.checkpoint import Snapshot, restore
from tests.allocation.downlink.standard import check_signallable
from tests.cells.carriers import PLAIN

NR = {"prbs": 38, "spacing_hz": 30e3, "data_symbols": 12}
POLICIES = ["adaptive", "proportional_fair", "mlwdf", "exp_pf", "srsran_qos", "round_robin", "max_rate"]
SLICES = [{"id": "x", "dedicated_share": 0.1, "min_share": 0.3}, {"id": "y", "max_share": 0.5}]


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_carrier(rng):
    control = {"max_grants": one_of(rng, None, 1, 3), "cces": one_of(rng, None, 4, 12), "power_w": 10}
    return one_of(
        rng,
        PLAIN,
        {"nr": NR | {"unit": "rbg"}} | control,
        {"nr": NR | {"unit": "rbg", "dmrs": {}}, "link": "mcs", "cqi_table": 2} | control,
        {"nr": NR | {"dmrs": {"type": 2}}, "link": "mcs"} | control,
        {"lte": {"prbs": 25, "control_symbols": 3}, "link": "mcs"} | control,
    )


def random_user(rng, name, is_mcs, is_sliced):
    def promises():
        return {
            "demand_bps": one_of(rng, None, 1e4, 1e5),
            "weight": one_of(rng, 1, 1, 0.01, 100),
            "delay_budget_s": one_of(rng, None, 0.002, 0.05),
            "max_rate_bps": one_of(rng, None, None, 1e5),
            "slice": one_of(rng, None, "x", "y") if is_sliced else None,
            "whole_frames": one_of(rng, None, None, True),
        }

    link = {"max_mcs": one_of(rng, None, 5), "target_bler": one_of(rng, None, 0.01)} if is_mcs else {}
    flows = [{"id": place} | promises() for place in range(one_of(rng, 0, 1, 2, 3, 12))]
    own = {"flows": flows, "max_rate_bps": one_of(rng, None, 3e6)} if flows else promises()
    return {"id": name} | link | own


def check_reply(spec, ids, fields, reply):
    users = [next(user for user in spec.users if user.id == name) for name in ids]
    carrier, counts = spec.carrier.resolve(), [len(user.flows or [0]) for user in users]
    rates = reply.rate_bps if reply.flow_rate_bps is None else reply.flow_rate_bps
    sent, first = rates * spec.slot_s / 8, np.cumsum(counts) - counts
    assert (sent <= fields["backlog_bytes"] * (1 + 1e-9)).all()
    assert np.add.reduceat(rates, first) == pytest.approx(reply.rate_bps)
    for grant in reply.grants or ():
        row = ids.index(grant.user)
        assert (grant.flows is None) == (users[row].flows is None)
        assert (grant.mcs or 0) <= (users[row].max_mcs or 28)
        if grant.flows is not None:
            listed = np.bincount(
                [int(each.id) for each in grant.flows], [each.bytes for each in grant.flows], counts[row]
            )
            assert listed == pytest.approx(sent[first[row] :][: counts[row]], abs=1e-6)
            assert 8 * listed.sum() <= grant.bits
            assert listed.sum() > 0 or carrier.link == "cqi"
    if carrier.link == "mcs":
        grants = [replace(grant, user=ids.index(grant.user)) for grant in reply.grants]
        grid = {name: fields[name] for name in ("rank", "symbols", "reserved_prbs") if name in fields}
        check_signallable(carrier, grants, reply.power_w, **grid)


@pytest.mark.parametrize("seed", range(40))
def test_every_reply_is_sound_and_a_restored_cell_goes_on_alike(seed):
    rng = np.random.default_rng(seed)
    carrier, is_sliced = random_carrier(rng), rng.random() < 0.5
    is_mcs, units = carrier.get("link") == "mcs", Scheduler(carrier).get().carrier.resolve().subcarriers
    settings = {"policy": POLICIES[seed % 7], "slices": SLICES if is_sliced else None, "window_slots": 8}
    cell = Scheduler(carrier, [random_user(rng, name, is_mcs, is_sliced) for name in "abcde"], **settings)
    twin = None
    for number in range(0, 60, one_of(rng, 1, 2)):
        if rng.random() < 0.1:
            cell.put_user(random_user(rng, one_of(rng, *"abcde"), is_mcs, is_sliced))
            twin = Scheduler(carrier, cell.get().users, **settings)
            restore(twin._cell, Snapshot(cell._cell).encode())
        spec, ids = cell.get(), rng.permutation(list("abcde"))[: rng.integers(1, 6)].tolist()
        flows = sum(len(user.flows or [0]) for user in spec.users if user.id in ids)
        fields = {
            "cqi": rng.integers(0, 16, (len(ids), one_of(rng, 1, units))),
            "backlog_bytes": rng.choice([0, 1, 40, 900, 1e6], flows),
            "feedback": [
                {"user": name, "slot": number - 2, "ack": rng.random() < 0.8} for name in ids if number > 1
            ],
        }
        if is_mcs:
            fields |= {"rank": rng.integers(1, 5, len(ids)), "reserved_prbs": [[3, one_of(rng, 0, 9, 22)]]}
            fields |= {"symbols": 5} if "nr" in carrier and number % 5 == 3 else {}
        reply = cell.slot(number, ids, **fields)
        check_reply(spec, ids, fields, reply)
        if twin:
            assert twin.slot(number, ids, **fields).rate_bps == pytest.approx(reply.rate_bps)
    assert twin is None or twin.stats() == cell.stats()

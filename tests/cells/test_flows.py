"""Several flows a user, in one grant."""

from itertools import product

import numpy as np
import pytest

import slotwise
from slotwise import Scheduler
from slotwise.cells import Policy
from slotwise.cells.state.checkpoint import Snapshot, restore
from slotwise.errors import Conflict, InvalidInput
from slotwise.radio import Carrier
from tests.cells.carriers import MCS20, NR20, NR_SLOT_S, PLAIN

RUNS = MCS20 | {"nr": MCS20["nr"] | {"unit": "prb"}}
CARRIERS = {"shannon": PLAIN, "cqi": NR20, "type 0": MCS20, "type 1": RUNS}
PRICING = ["adaptive", "proportional_fair", "mlwdf", "exp_pf", "guaranteed_rate", "srsran_qos", "round_robin"]
every_link = pytest.mark.parametrize("carrier", CARRIERS.values(), ids=CARRIERS)


def user(name, *flows, **fields):
    return {"id": name, "flows": [{"id": f"f{place}"} | each for place, each in enumerate(flows)]} | fields


def mean_rates(cell, ids, slots=300, **fields):
    replies = [cell.slot(number, ids, **fields) for number in range(slots)]
    return np.mean([reply.flow_rate_bps for reply in replies[slots // 3 :]], axis=0)


def test_a_users_flows_share_one_grant_dearest_first():
    cell = Scheduler(
        MCS20, [user("a", {"weight": 1}, {"weight": 9}, {}), {"id": "b"}], policy="weighted_rate"
    )
    reply = cell.slot(0, ["b", "a"], cqi=[9, 12], backlog_bytes=[0, 1e6, 120, 0])
    (grant,) = reply.grants
    assert (grant.user, grant.prbs) == ("a", 51)
    assert [(each.id, each.bytes) for each in grant.flows] == [("f1", 120), ("f0", grant.bits // 8 - 120)]
    assert reply.flow_rate_bps * NR_SLOT_S == pytest.approx([0, grant.bits - 960, 960, 0])
    assert reply.rate_bps * NR_SLOT_S == pytest.approx([0, grant.bits])


def test_a_dear_flow_wins_blocks_only_for_its_own_bytes():
    cell = Scheduler(
        MCS20, [user("a", {"weight": 9}, {"weight": 1}), {"id": "b", "weight": 2}], policy="weighted_rate"
    )
    grants = cell.slot(0, "ab", cqi=[12, 12], backlog_bytes=[100, 1e6, 1e6]).grants
    assert grants[0].prbs <= 4
    assert (grants[0].flows[0].bytes, sum(each.prbs for each in grants), grants[1].flows) == (100, 51, None)


class Fixed(Policy):
    name = "fixed"
    given: list[float]

    def prices(self, slot, history):
        return self.given


def worth(size, prices, queues):
    order = np.argsort(-prices)
    return np.diff(np.minimum(queues[order].cumsum(), size), prepend=0) @ prices[order]


@pytest.mark.parametrize("unit", ["rbg", "prb"])
def test_grants_are_worth_nearly_the_most_that_any_split_of_a_flat_band_is(unit):
    rng, shares = np.random.default_rng(0), []
    carrier = Carrier.nr(None, 30e3, 1, prbs=24, unit=unit, link="mcs", equal_power=True)
    sizes, widths = carrier.model.mcs_table().sizes[0] // 8, range(0, 25, int(carrier.width[0]))
    for _ in range(60):
        prices, queues = (
            rng.lognormal(0, 1, (3, 3)),
            rng.choice([0, 200, 500, 1e6], (3, 3), p=[0.2, 0.35, 0.35, 0.1]),
        )
        cqi, users = rng.integers(4, 13, 3), [user(name, {}, {}, {}) for name in "abc"]
        cell = Scheduler(carrier, users, policy=Fixed(given=prices.ravel().tolist()))
        found = (
            cell.slot(0, "abc", cqi=cqi, backlog_bytes=queues.ravel()).flow_rate_bps
            * NR_SLOT_S
            / 8
            @ prices.ravel()
        )
        top = [
            slotwise.allocate(carrier, [{"id": 0}], policy="max_rate", cqi=[each]).grants[0].mcs
            for each in cqi
        ]
        worths = [
            {w: worth(sizes[w, : top[n] + 2].max(), prices[n], queues[n]) for w in widths} for n in range(3)
        ]
        best = max(
            worths[0][x] + worths[1][y] + worths[2][24 - x - y]
            for x, y in product(widths, widths)
            if x + y <= 24
        )
        shares.append(found / best)
    assert np.mean(shares) > 0.98
    assert min(shares) > 0.85


@every_link
@pytest.mark.parametrize("policy", PRICING)
def test_equal_flows_get_equal_rates_whoever_they_belong_to_and_fill_the_band(policy, carrier):
    cell = Scheduler(carrier, [user("a", {}, {}, {}), {"id": "b"}], policy=policy)
    rates = mean_rates(cell, "ab", cqi=[10, 10])
    alone = Scheduler(carrier, [{"id": "b"}], policy=policy).slot(0, "b", cqi=[10]).rate_bps[0]
    assert rates == pytest.approx([alone / 4] * 4, rel=0.1)


@every_link
def test_a_lone_declared_flow_is_served_as_its_user_would_be(carrier):
    terms = [{"demand_bps": 1e6, "delay_budget_s": 0.02}, {"weight": 2}, {"max_rate_bps": 4e5}]
    plain = Scheduler(carrier, [{"id": row} | each for row, each in enumerate(terms)])
    declared = Scheduler(carrier, [user(row, each) for row, each in enumerate(terms)])
    rng, totals = np.random.default_rng(0), np.zeros((2, 3))
    for number in range(300):
        slot = {"cqi": rng.integers(5, 14, 3), "backlog_bytes": [60, 1e6, 1e6]}
        totals += [cell.slot(number, range(3), **slot).rate_bps for cell in (plain, declared)]
    assert totals[1] == pytest.approx(totals[0], rel=0.03)


@every_link
def test_a_users_cap_holds_for_its_flows_together_beside_their_own(carrier):
    users = [user("a", {"max_rate_bps": 2e5, "weight": 9}, {}, {}, max_rate_bps=1e6), {"id": "b"}]
    rates = mean_rates(Scheduler(carrier, users, policy="proportional_fair"), "ab", 600, cqi=[12, 12])
    assert (rates[0], rates[:3].sum()) == pytest.approx((2e5, 1e6), rel=0.06)
    assert rates[1] == pytest.approx(rates[2], rel=0.1)


@pytest.mark.parametrize("users", [1, 4])
@pytest.mark.parametrize(
    "carrier", [*CARRIERS.values(), MCS20 | {"max_grants": 1}], ids=[*CARRIERS, "one grant"]
)
@pytest.mark.parametrize(
    ("slices", "queued_bytes", "shares"),
    [
        ([{"min_share": 0.7}, {"min_share": 0.3}], 1e6, [0.7, 0.3]),
        ([{"max_share": 0.2}, {}], 1e6, [0.2, 0.8]),
        ([{"max_share": 0.2}, {"max_share": 0.5}], 1e6, [0.2, 0.5]),
        ([{"dedicated_share": 0.4}, {}], 0, [0, 0.6]),
        ([{"min_share": 0.4}, {}], 0, [0, 1]),
    ],
)
def test_slices_that_share_a_handsets_blocks_are_charged_by_bytes(
    slices, queued_bytes, shares, carrier, users
):
    if "max_grants" in carrier and all("max_share" in each for each in slices):
        users = 1  # The two quotas could go to two users, of whom only one gets a grant.
    slices = [{"id": name} | each for name, each in zip("xy", slices, strict=True)]
    members = [user(row, {"slice": "x"}, {"slice": "y"}) for row in range(users)]
    cell = Scheduler(carrier, members, slices=slices, policy="proportional_fair")
    rates = mean_rates(cell, range(users), cqi=[10] * users, backlog_bytes=[queued_bytes, 1e6] * users)
    assert [each.share for each in cell.stats().slices] == pytest.approx(shares, abs=0.03)
    assert rates[::2].sum() / rates.sum() == pytest.approx(shares[0] / sum(shares), abs=0.07)


def test_a_nack_takes_back_from_each_flow_what_it_had_and_teaches_one_loop():
    cell = Scheduler(MCS20, [user("a", {}, {}, {})], window_slots=2)
    cell.slot(0, "a", cqi=[9], backlog_bytes=[100, 300, 0])
    for number, ack, delivered in [(1, False, [0, 0, 0]), (2, True, [0, 0, 0])]:
        cell.slot(
            number, "a", cqi=[9], backlog_bytes=[0, 0, 0], feedback=[{"user": "a", "slot": 0, "ack": ack}]
        )
        (stats,) = cell.stats().users
        assert ([each.window_rate_bps for each in stats.flows], stats.bler) == (delivered, 1)
    cell.slot(3, "a", cqi=[9], backlog_bytes=[100, 300, 0])
    cell.slot(4, "a", cqi=[9], backlog_bytes=[0, 0, 0], delivered_bits=[1600])
    assert [each.window_rate_bps * NR_SLOT_S * 2 for each in cell.stats().users[0].flows] == pytest.approx(
        [400, 1200, 0]
    )


def test_flows_come_and_go_and_those_that_stay_keep_their_windows_through_a_restart():
    def cell_with(*names):
        return Scheduler(MCS20, [{"id": "a", "flows": [{"id": each} for each in names]}, {"id": "b"}])

    cell = cell_with("x", "y")
    for number in range(20):
        cell.slot(number, "ab", cqi=[9, 9], backlog_bytes=[10, 20, 30])
    cell.put_user({"id": "a", "flows": [{"id": "z"}, {"id": "y"}, {"id": "w"}]})
    last = cell.slot(20, "ba", cqi=[9, 9], backlog_bytes=[30, 40, 20, 0])
    a, b = cell.stats().users
    rates = [each.window_rate_bps * NR_SLOT_S / 8 for each in (*a.flows, a, b)]
    assert rates == pytest.approx([40, 20, 0, 60, 30])
    again = cell_with("z", "y", "w")
    restore(again._cell, Snapshot(cell._cell).encode())
    assert again.stats() == cell.stats()
    assert (
        again.slot(20, "ba", cqi=[9, 9], backlog_bytes=[30, 40, 20, 0]).model_dump_json()
        == last.model_dump_json()
    )


def test_a_user_that_the_cell_lacks_has_one_place_in_the_flows_arrays():
    cell = Scheduler(MCS20, [user("a", {}, {}), user("b", {}, {})], unknown_users="skip")
    reply = cell.slot(0, "b?a", cqi=[9] * 3, backlog_bytes=[1, 2, 3, 4, 5])
    assert reply.flow_rate_bps * NR_SLOT_S / 8 == pytest.approx([1, 2, 0, 4, 5])
    assert {each.user: sorted(flow.bytes for flow in each.flows) for each in reply.grants} == {
        "a": [4, 5],
        "b": [1, 2],
    }


def test_each_flow_is_admitted_and_parked_by_itself():
    cell = Scheduler(MCS20, [user("a", {"demand_bps": 1e6})], admission=True)
    cell.slot(0, "a", cqi=[6])
    with pytest.raises(Conflict, match="flow 'f1' of user 'a': not admitted"):
        cell.put_user(user("a", {"demand_bps": 1e6}, {"demand_bps": 9e7}))
    cell.put(MCS20, [user("a", {"demand_bps": 1e6}, {"demand_bps": 9e7})])
    for number in range(1, 200):
        reply = cell.slot(number, "a", cqi=[6])
    (stats,) = cell.stats().users
    assert list(reply.parked) == ["a/f1"]
    assert [(each.in_outage, each.parked is None) for each in stats.flows] == [(False, True), (True, False)]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"backlog_bytes": [1, 2]}, r"backlog_bytes: expected shape \[3\] .* looks like one value a user"),
        ({"head_frame_bytes": [1] * 5}, "looks like neither"),
        ({"rank": [1, 1, 1]}, r"rank: expected shape \[2\] .* looks like one value a flow"),
        ({"cqi": [9, 9, 9]}, "looks like one row a flow"),
        ({"discarded_bytes": [0, -1, 0]}, r"discarded_bytes\[1\]"),
    ],
)
def test_an_array_of_the_wrong_length_is_refused_with_what_it_looks_like(fields, message):
    cell = Scheduler(MCS20, [user("a", {}, {}), {"id": "b"}])
    with pytest.raises(InvalidInput, match=message):
        cell.slot(0, ["a", "b"], **{"cqi": [9, 9]} | fields)


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        *(
            (user("a", {}, **{name: 2}), f"{name} cannot")
            for name in ("demand_bps", "weight", "five_qi", "slice")
        ),
        (user("a", {}, weight=0), "weight cannot"),
        (user("a", {}, whole_frames=True), "whole_frames cannot"),
        (user("a", {"id": 1}, {"id": "1"}), "each id once, got '1'"),
        (user("a", *[{}] * 33), "flows.* 32"),
        (user("a", {"max_mcs": 3}), "max_mcs"),
        (user("a", {"slice": "x"}), "flow 'f0' of user 'a' is in 'x'"),
        (user("a", {"demand_bps": 2}, {"demand_bps": 2}, max_rate_bps=3), "over max_rate_bps"),
    ],
)
def test_flows_that_cannot_be_are_refused_by_name_and_nothing_changes(changed, named):
    cell = Scheduler(MCS20, [user("a", {}, {})])
    before = cell.get()
    with pytest.raises(InvalidInput, match=named):
        cell.put_user(changed)
    assert cell.get() == before


def test_flows_need_a_cell_and_a_policy_that_sets_prices():
    users = [user("a", {"demand_bps": 1e5})]
    with pytest.raises(InvalidInput, match="flows: policy max_utility"):
        Scheduler(MCS20, users, policy="max_utility")
    with pytest.raises(InvalidInput, match=r"users\[0\].flows: .* needs a cell"):
        slotwise.allocate(MCS20, users, cqi=[9])

import json
import math
import random

import httpx
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise.errors import InvalidInput
from slotwise.wire.codec import decode, encode
from slotwise.wire.zones import PAPER_CARRIER, Frame, FrameRequest, Plan
from slotwise.zones.scenario import MODULATIONS, RANGES
from slotwise_client import InvalidRequest, local_server
from slotwise_client.sdk.transport import build

CELL = {"carrier": PAPER_CARRIER}
IN_FULL = CELL | {
    "center_hz": 3.5e9,
    "noise_dbm_per_hz": -174,
    "pathloss_exponent": 3.6,
    "shadowing_db": 5,
    "radius_m": 100,
    "target_ber": 1e-3,
    "max_ber_outage": 0.05,
    "min_rate_bps": 1e5,
    "modulations": [64, 16, 4, 2],
    "cutoff_m": None,
}


def crowd(users):
    distances_m = np.random.default_rng(0).uniform(1, 160, users)
    return [{"id": row, "distance_m": distance_m} for row, distance_m in enumerate(distances_m.tolist())]


def test_defaults_are_the_papers_cell(http, client):
    plan = client.zones.plan(CELL)
    assert http.post("/v1/zones/plan", json=IN_FULL).json() == plan.model_dump()
    assert [round(zone.radius_m, 2) for zone in plan.zones] == [51.23, 76.32, 119.35, 146.28]
    assert plan.max_users == 597
    assert plan.mean_common_rate_bps(597) >= 1e5 > plan.mean_common_rate_bps(598)


@pytest.mark.parametrize("users", [0, 1, 700, 1500])
@pytest.mark.parametrize(
    ("report", "low", "high"), [("distance_m", 1, 170), ("mean_gain_db", -130, -60), ("zone", 1, 5)]
)
def test_a_frame_as_arrays_is_the_frame_of_users_in_that_order(client, users, report, low, high):
    rng = np.random.default_rng(users)
    values, demands = rng.integers(low, high, users), rng.uniform(5e4, 2e5, users)
    listed = [{"id": f"{row:04}", report: values[row], "demand_bps": demands[row]} for row in range(users)]
    expected = Frame.parse(decode(encode(build(FrameRequest, {"plan": CELL, "users": listed}).answer())))
    found = client.zones.frame_arrays(CELL, demand_bps=demands, **{report: values})
    assert found.demand_ratio == expected.demand_ratio
    assert list(zip(found.in_range, found.modulation, found.slots, found.rate_bps, strict=True)) == [
        (run.status != "out_of_range", run.modulation or 0, run.slots, run.rate_bps) for run in expected.users
    ]
    assert found.first_slot.tolist() == [run.first_slot if run.slots else -1 for run in expected.users]


@pytest.mark.parametrize(
    ("arrays", "named"),
    [
        ({}, "exactly one of distance_m, mean_gain_db, zone, got none"),
        ({"zone": [1, 5]}, r"zone\[1\]: expected 1 to 4"),
        ({"distance_m": [1, np.nan]}, r"distance_m\[1\]"),
        ({"distance_m": np.ones((2, 2))}, "shape"),
        ({"zone": [1, 2], "demand_bps": [1e5]}, "demand_bps: expected 2 values"),
        ({"zone": np.ones(20_000)}, "SLOTWISE_MAX_FRAME_USERS"),
    ],
)
def test_wrong_arrays_are_refused_by_name(client, arrays, named):
    with pytest.raises(InvalidRequest, match=named):
        client.zones.frame_arrays(CELL, **arrays)


def test_reply_has_every_field_for_every_status(http):
    users = [
        {"id": "far", "distance_m": 147},
        {"id": 7, "zone": 4},
        {"id": "big", "zone": 1, "demand_bps": 2e8},
    ]
    reply = http.post("/v1/zones/frame", json={"plan": IN_FULL, "frame_symbols": 100, "users": users}).json()
    idle = {"modulation": None, "first_slot": None, "slots": 0, "rate_bps": 0}
    assert reply["users"] == [
        {"id": "far", "status": "out_of_range"} | idle,
        {"id": "7", "status": "served", "modulation": 2, "first_slot": 0, "slots": 25600, "rate_bps": 2e7},
        {"id": "big", "status": "rejected"} | idle,
    ]
    assert (reply["common_rate_bps"], reply["subcarrier_power_w"]) == (2e7, 10 / 256)


def test_distance_gain_and_zone_give_the_same_frame(client):
    users = [user for user in crowd(700) if user["distance_m"] < 146]
    radii_m = [zone.radius_m for zone in client.zones.plan(CELL).zones]
    at_one_metre = (299_792_458 / (4 * math.pi * 3.51e9)) ** 2
    gains = [
        {"id": u["id"], "mean_gain_db": 10 * math.log10(at_one_metre / u["distance_m"] ** 3.6)} for u in users
    ]
    zones = [{"id": u["id"], "zone": 1 + sum(u["distance_m"] > r for r in radii_m)} for u in users]
    mixed = [forms[row % 3] for row, forms in enumerate(zip(users, gains, zones, strict=True))]
    frame = client.zones.frame(CELL, users)
    assert all(client.zones.frame(CELL, other) == frame for other in (gains, zones, mixed))


def test_results_follow_the_id_even_on_overload(client):
    users = crowd(1000)
    before = {user.id: user for user in client.zones.frame(CELL, users).users}
    random.Random(0).shuffle(users)
    assert client.zones.frame(CELL, users).users == [before[str(user["id"])] for user in users]
    assert {user.status for user in before.values()} == {"served", "rejected", "out_of_range"}


def test_zone_beyond_the_cutoff_is_out_of_range(client):
    frame = client.zones.frame(CELL | {"cutoff_m": 100}, [{"id": "a", "zone": 4}])
    assert (frame.users[0].status, frame.common_rate_bps) == ("out_of_range", 0)
    assert client.zones.frame(CELL, []).users == []


@pytest.mark.parametrize(
    "fault",
    [
        {"distance_m": 0},
        {"distance_m": -5},
        {"distance_m": None},
        {"distance_m": math.nan},
        {},
        {"distance_m": 5, "zone": 1},
        {"zone": 0},
        {"zone": 5},
        {"mean_gain_db": 110},
        {"zone": 1, "demand_bps": 0},
        {"id": "first", "zone": 1},
    ],
)
def test_error_names_the_user(http, fault):
    users = [{"id": "first", "zone": 1}, {"id": "culprit"} | fault]
    response = http.post("/v1/zones/frame", content=json.dumps({"plan": CELL, "users": users}))
    assert response.status_code == 422
    assert repr(users[1]["id"]) in response.json()["detail"]


@pytest.mark.parametrize(
    ("carrier", "field"),
    [
        ({"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3}, "power_w": 10}, "nr"),
        (PAPER_CARRIER | {"link": "shannon"}, "link"),
        (PAPER_CARRIER | {"cqi_table": 2}, "cqi_table"),
        (PAPER_CARRIER | {"subcarriers": 4097}, "subcarriers"),
        (PAPER_CARRIER | {"power_w": 1}, "power_w: expected at least 2.543 W"),
    ],
)
def test_carrier_that_cannot_be_honoured_is_refused_by_field(client, carrier, field):
    with pytest.raises(InvalidRequest, match=f"^carrier.{field}"):
        client.zones.plan({"carrier": carrier})
    with pytest.raises(InvalidRequest, match=f"^plan.carrier.{field}"):
        client.zones.frame({"carrier": carrier}, [])


def test_only_a_large_frame_leaves_the_event_loop():
    with local_server(max_frame_users=3000) as server, httpx.Client(trust_env=False, timeout=120) as http:
        service = psutil.Process(server.process.pid)
        helpers = len(service.children())

        def post(users):
            return http.post(
                f"{server.url}/v1/zones/frame", json={"plan": CELL, "users": crowd(users)}
            ).json()

        assert len(post(100)["users"]) == 100
        assert len(service.children()) == helpers
        assert post(3000) == decode(encode(FrameRequest.parse({"plan": CELL, "users": crowd(3000)}).answer()))
        assert len(service.children()) > helpers
        assert post(3001)["code"] == "over_limit"


def extremes(low, high):
    return st.sampled_from([low, high]) | st.floats(low, high)


@settings(max_examples=300)
@given(
    carrier=st.fixed_dictionaries(
        {
            "subcarriers": st.sampled_from([1, 4096]),
            "subcarrier_hz": extremes(1e-30, 1e30) | st.just(1e4),
            "power_w": extremes(1e-30, 1e30) | st.just(1e30),
        },
        optional={"snr_gap_db": extremes(-100, 100), "noise_w": extremes(1e-30, 1e30)},
    ),
    fields=st.lists(st.sampled_from(sorted(RANGES)), max_size=5).flatmap(
        lambda names: st.fixed_dictionaries({name: extremes(*RANGES[name]) for name in names})
    ),
    modulations=st.lists(st.sampled_from(MODULATIONS), min_size=1, unique=True),
    users=st.lists(st.tuples(extremes(5e-324, 1e308), extremes(1e-30, 1e30)), max_size=5),
    symbols=st.sampled_from([1, 65536]),
)
@pytest.mark.filterwarnings("error")
def test_extreme_numbers_give_a_finite_reply_or_a_refusal(carrier, fields, modulations, users, symbols):
    request = FrameRequest.parse(
        {
            "plan": {"carrier": carrier, "modulations": modulations} | fields,
            "frame_symbols": symbols,
            "users": [{"id": row, "distance_m": d, "demand_bps": r} for row, (d, r) in enumerate(users)],
        }
    )
    try:
        plan = request.plan.resolve()
    except InvalidInput:
        return
    assert 0 <= Plan.parse(decode(encode(Plan.of(plan)))).rate_outage <= 1
    frame = Frame.parse(decode(encode(request.answer())))
    assert sum(user.slots for user in frame.users) in (0, carrier["subcarriers"] * symbols)

"""The quick ways to read a slot and to make its reply agree with the models."""

import random

import numpy as np
import pytest
from msgspec.structs import replace
from slotwise.wire.quick import read_slot

import slotwise
from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.report import Report
from slotwise.errors import InvalidInput
from slotwise.wire.codec import MSGPACK, decode, encode, encode_outcome

PACKED = {"dtype": "u1", "shape": [2], "data": b"\x01\x02"}
WHOLE = {
    "slot": 7,
    "users": ["a", 17921],
    "channel": {"cqi": np.ones((2, 3), np.uint8)},
    "backlog_bytes": np.array([1, 2], np.float32),
    "rank": [1, 2],
    "symbols": 6,
    "reserved_prbs": [[0, 2]],
    "mean_sinr_db": PACKED,
    "demand_bps": [1e5, 0],
    "delivered_bits": np.zeros(2),
    "head_delay_s": [0.0, 0.1],
    "feedback": [{"user": "a", "slot": 3, "ack": False}],
}
OTHERS = [
    None,
    True,
    -1,
    0,
    15,
    2**53 + 1,
    4.0,
    0.5,
    float("nan"),
    "a",
    b"a",
    [],
    [1],
    [[1]],
    [None],
    {},
    PACKED,
]


def bent(node, rng):
    if not isinstance(node, dict | list) or not node or rng.random() < 0.15:
        return rng.choice(OTHERS)
    if isinstance(node, list):
        place = rng.randrange(len(node))
        return [bent(item, rng) if row == place else item for row, item in enumerate(node)]
    name = rng.choice([*node, *node, "sinr"])
    rest = {key: value for key, value in node.items() if key != name}
    return rest if rng.random() < 0.2 else rest | {name: bent(node.get(name), rng)}


def test_a_slot_with_every_field_is_read_the_quick_way():
    quick = read_slot(encode(WHOLE, MSGPACK))
    assert (quick.ids, quick.digest()) == (["a", "17921"], wire.SlotRequest.parse(WHOLE).resolve().digest())
    assert WHOLE.keys() == wire.SlotRequest.model_fields.keys()


def test_the_quick_way_skips_no_check_of_a_whole_model():
    found = [model.__pydantic_decorators__ for model in (wire.SlotRequest, wire.Channel)]
    assert [[*each.model_validators, *each.field_validators] for each in found] == [[], ["_exactly_one"]]


def test_whatever_is_read_the_quick_way_is_what_the_model_reads():
    rng, whole, taken = random.Random(0), decode(encode(WHOLE, MSGPACK), MSGPACK), 0
    for _ in range(4000):
        data = encode(bent(whole, rng), MSGPACK)
        if (quick := read_slot(data)) is not None:
            taken += 1
            try:
                model = wire.SlotRequest.parse(decode(data, MSGPACK)).resolve()
                assert encode(replace(quick, final=False), MSGPACK) == encode(model, MSGPACK)
            except InvalidInput as error:
                pytest.fail(f"the model refuses it: {error}")
    assert 500 < taken < 3500


@pytest.mark.parametrize(
    ("policy", "link"), [("max_utility", "shannon"), ("dual_search", "shannon"), ("max_rate", "mcs")]
)
def test_a_reply_made_unchecked_is_what_its_model_would_make(policy, link):
    carrier = {"nr": {"bandwidth_hz": 5e6, "spacing_hz": 30e3}, "link": link, "power_w": 1}
    reply = slotwise.allocate(carrier, [{"id": "a", "demand_bps": 1e5}], policy=policy, sinr=[9])
    assert list(vars(reply)) == list(wire.Allocation.model_fields)
    assert encode(reply, MSGPACK) == encode(wire.Allocation(**vars(reply)), MSGPACK)


@pytest.mark.parametrize(
    ("policy", "link"),
    [("max_utility", "shannon"), ("dual_search", "shannon"), ("adaptive", "cqi"), ("adaptive", "mcs")],
)
def test_a_reply_written_the_quick_way_is_what_its_model_writes(policy, link):
    carrier = {"nr": {"bandwidth_hz": 5e6, "spacing_hz": 30e3}, "link": link, "power_w": 1}
    asked = {
        "carrier": carrier,
        "users": [{"id": "a", "demand_bps": 1e5}],
        "policy": policy,
        "unknown_users": "skip",
    }
    cell = Cell(*wire.Cell.of("c", wire.CellRequest.parse(asked), []).resolve())
    outcome = cell.apply(Report(0, ["stranger", "a"], np.array([9.0, 9.0])))
    written = decode(encode_outcome(outcome, MSGPACK), MSGPACK)
    assert written == decode(encode(wire.Allocation.from_outcome(outcome), MSGPACK), MSGPACK)
    assert written["unknown"] == ["stranger"]

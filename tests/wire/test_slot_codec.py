"""What msgspec reads of a slot and writes of its reply agrees with the models."""

import base64
import json
import random

import numpy as np
import pytest
from msgspec.structs import replace

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.report import Report
from slotwise.errors import InvalidInput
from slotwise.wire.codec import JSON, MSGPACK, SLOT_CODECS, decode, encode, encode_outcome, read_report
from slotwise.wire.limits import Limits

BOTH = pytest.mark.parametrize("media_type", [JSON, MSGPACK])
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
    "max_grants": 0,
    "cces": 9,
    "headroom_db": [3, -4.5],
    "discarded_bytes": [0, 40],
    "head_frame_bytes": [1, 0],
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


def written(document, media_type):
    if media_type == MSGPACK:
        return encode(document, MSGPACK)
    return json.dumps(document, default=lambda data: base64.b64encode(data).decode()).encode()


@BOTH
def test_a_slot_with_every_field_is_read_without_the_model(media_type):
    quick = SLOT_CODECS[media_type].read(written(decode(encode(WHOLE, MSGPACK), MSGPACK), media_type))
    assert (quick.ids, quick.digest()) == (["a", "17921"], wire.SlotRequest.parse(WHOLE).resolve().digest())
    assert WHOLE.keys() == wire.SlotRequest.model_fields.keys()


def test_msgspec_skips_no_check_of_a_whole_model():
    found = [model.__pydantic_decorators__ for model in (wire.SlotRequest, wire.Channel)]
    assert [[*each.model_validators, *each.field_validators] for each in found] == [[], ["_exactly_one"]]


@BOTH
def test_whatever_msgspec_reads_is_what_the_model_reads(media_type):
    rng, whole, taken = random.Random(0), decode(encode(WHOLE, MSGPACK), MSGPACK), 0
    for _ in range(4000):
        data = written(bent(whole, rng), media_type)
        if (quick := SLOT_CODECS[media_type].read(data)) is not None:
            taken += 1
            try:
                model = wire.SlotRequest.parse(decode(data, media_type)).resolve()
                assert encode(replace(quick, final=False), MSGPACK) == encode(model, MSGPACK)
            except InvalidInput as error:
                pytest.fail(f"the model refuses it: {error}")
    assert 500 < taken < 3500


@BOTH
@pytest.mark.parametrize(("field", "item"), [("reserved_prbs", []), ("feedback", 0)])
def test_a_list_that_is_too_long_is_refused_for_its_length_before_its_items(media_type, field, item):
    data = written({"slot": 0, "users": ["a"], "channel": {"cqi": [9]}, field: [item] * 300_000}, media_type)
    with pytest.raises(InvalidInput, match=rf"^{field}: expected at most \d+ items, got 300000$"):
        read_report(data, media_type, Limits())


@pytest.mark.parametrize(
    ("policy", "link"),
    [("max_utility", "shannon"), ("dual_search", "shannon"), ("adaptive", "cqi"), ("adaptive", "mcs")],
)
@BOTH
def test_a_reply_that_msgspec_writes_is_what_its_model_writes(policy, link, media_type):
    carrier = {"nr": {"bandwidth_hz": 5e6, "spacing_hz": 30e3}, "link": link, "power_w": 1}
    asked = {
        "carrier": carrier,
        "users": [{"id": "a", "demand_bps": 1e5}],
        "policy": policy,
        "unknown_users": "skip",
    }
    cell = Cell(*wire.Cell.of("c", wire.CellRequest.parse(asked), []).resolve())
    outcome = cell.apply(Report(0, ["stranger", "a"], np.array([9.0, 9.0])))
    reply = decode(encode_outcome(outcome, media_type), media_type)
    assert reply == decode(encode(wire.Allocation.from_outcome(outcome), media_type), media_type)
    assert reply["unknown"] == ["stranger"]

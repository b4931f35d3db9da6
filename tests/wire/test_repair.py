import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.wire.base import Message
from slotwise.wire.codec import JSON, MSGPACK, encode, read_request
from slotwise.wire.limits import Limits
from slotwise.wire.network import HoppingRequest, NetworkRequest, PowerStepRequest, SubchannelsRequest
from slotwise.wire.tables import Table, TableRequest
from slotwise.wire.zones import FrameRequest, PlanRequest

REQUESTS = [wire.AllocateRequest, wire.CellRequest, wire.SlotRequest, TableRequest, Table, PlanRequest]
REQUESTS += [FrameRequest, NetworkRequest, PowerStepRequest, SubchannelsRequest, HoppingRequest]
SLOT = {"slot": 0, "users": ["a"], "channel": {"sinr_db": [9]}}


def as_matlab_writes(value):
    if isinstance(value, dict):
        return {name: as_matlab_writes(item) for name, item in value.items()}
    if isinstance(value, list):
        items = [as_matlab_writes(item) for item in value]
        return items[0] if len(items) == 1 else items
    return float(value) if type(value) is int else value


@pytest.mark.parametrize("model", REQUESTS)
def test_every_example_means_the_same_without_integers_or_lists_of_one(model):
    for example in model.model_config["json_schema_extra"]["examples"]:
        assert encode(model.parse(as_matlab_writes(example))) == encode(model.parse(example))


@pytest.mark.parametrize(
    ("sent", "ids"),
    [
        ("ue", ["ue"]),
        (17921.0, ["17921"]),
        ([7.0, "b"], ["7", "b"]),
        ([[7], [8]], ["7", "8"]),
        ([["a", "b"]], ["a", "b"]),
        (np.array([7.0, 8.0]), ["7", "8"]),
        (("a", np.int64(8)), ["a", "8"]),
    ],
)
def test_ids_come_alone_as_floats_or_in_a_row_or_column(sent, ids):
    assert wire.SlotRequest.parse(SLOT | {"users": sent}).users == ids


def test_an_empty_array_stands_for_an_unset_field():
    carrier = {"subcarriers": 4.0, "subcarrier_hz": 1, "power_w": 1, "noise_w": []}
    users = {"id": "a", "weight": [], "utility": {"points": [1e6, 2]}}
    body = {"carrier": carrier, "users": users, "channel": {"sinr_db": 9, "cqi": []}}
    request = wire.AllocateRequest.parse(body)
    assert (request.users[0].weight, request.users[0].utility.points) == (1, [[1e6, 2]])
    assert (request.channel.sinr_db.tolist(), request.channel.cqi) == ([9], None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slot": 1.5}, "slot: expected a valid integer, got 1.5"),
        ({"slot": True}, "slot: expected a valid integer"),
        ({"slot": []}, "slot: expected a valid integer"),
        ({"users": [1.5]}, r"users\[0\]"),
        ({"users": [1e17]}, r"users\[0\]"),
        ({"users": [["a", "b"], ["c", "d"]]}, r"users\[0\]"),
        ({"backlog_bytes": [1, None]}, r"backlog_bytes: .*\[1\], got null.*NaN.*full buffer"),
        ({"channel": {"sinr_db": [[1, None]]}}, r"channel.sinr_db: .*\[0\]\[1\], got null.*no signal"),
        ({"channel": {"sinr_db": True}}, "channel.sinr_db"),
    ],
)
def test_what_has_no_one_meaning_is_refused_with_the_cause(change, cause):
    with pytest.raises(InvalidInput, match=cause):
        wire.SlotRequest.parse(SLOT | change)


def test_users_in_a_row_count_towards_the_limit():
    body = encode(SLOT | {"users": [["a", "b", "c"]]})
    with pytest.raises(InvalidInput, match="users: expected at most 2"):
        read_request(wire.SlotRequest, body, JSON, Limits(max_users=2))


@pytest.mark.parametrize("media_type", [JSON, MSGPACK])
def test_an_infinity_survives_either_codec(media_type):
    sent = wire.SlotRequest.parse(SLOT | {"channel": {"sinr_db": ["-_Inf_", 3]}, "backlog_bytes": np.inf})
    got = read_request(wire.SlotRequest, encode(sent, media_type), media_type, Limits())
    assert (got.channel.sinr_db.tolist(), got.backlog_bytes.tolist()) == ([-np.inf, 3], [np.inf])


leaves = st.none() | st.booleans() | st.integers(-1, 3) | st.floats() | st.sampled_from(["a", "_Inf_", 2.0])
keys = st.sampled_from(["id", "points", "utility", "sinr_db", "subcarriers", "nr"])
junk = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner), max_leaves=6
)


@settings(max_examples=300)
@given(st.sampled_from(REQUESTS), st.data(), junk)
def test_anything_in_any_field_is_read_or_refused(model, data, value):
    body = model.model_config["json_schema_extra"]["examples"][0]
    try:
        assert isinstance(
            model.parse(body | {data.draw(st.sampled_from(list(model.model_fields))): value}), Message
        )
    except InvalidInput as error:
        assert str(error)

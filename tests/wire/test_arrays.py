import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from slotwise import wire
from slotwise.cells.stages.validation import to_sinr
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier
from slotwise.wire.codec import JSON, MSGPACK, decode, encode, read_request
from slotwise.wire.limits import Limits

scalars = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.binary(max_size=32)
)
anything = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
)
nearly_packed = st.fixed_dictionaries(
    {
        "dtype": st.sampled_from(["f4", "f8", "i4", "u1", "O", ">f4"]) | scalars,
        "shape": st.lists(st.integers(-1, 4) | st.integers(), max_size=3) | anything,
        "data": st.binary(max_size=32)
        | st.sampled_from([bytes(4), bytes(16), bytes(32), "AAAAAA=="])
        | scalars,
    }
)


@given(
    arrays(
        st.sampled_from(["<f4", "<f8", "<i4", "u1"]), array_shapes(max_dims=2), elements=st.integers(0, 200)
    )
)
def test_arrays_survive_both_codecs(array):
    for media_type in (JSON, MSGPACK):
        again = wire.Channel.parse(decode(encode(wire.Channel(sinr=array), media_type), media_type))
        assert np.array_equal(again.sinr, array)


@pytest.mark.parametrize("media_type", [JSON, MSGPACK])
@pytest.mark.parametrize(
    "array",
    [np.arange(6.0).reshape(2, 3).T, np.arange(6).astype(">f4"), np.arange(6), np.arange(6, dtype="f2")],
)
def test_strided_big_endian_and_odd_types_keep_their_values(array, media_type):
    again = wire.Channel.parse(decode(encode(wire.Channel(sinr=array), media_type), media_type))
    assert np.array_equal(again.sinr, array)


def test_packed_arrays_are_little_endian_base64_in_json():
    channel = wire.Channel.parse({"sinr": {"dtype": "f4", "shape": [1, 2], "data": "AACAPwAAAEA="}})
    assert channel.sinr.tolist() == [[1.0, 2.0]]


@settings(max_examples=400)
@given(st.sampled_from(["sinr", "sinr_db", "gain", "cqi"]), nearly_packed | anything)
def test_any_array_is_read_as_finite_or_refused(quantity, value):
    try:
        sinr = to_sinr(Carrier(2, 1.0, 1.0, 1.0), 2, *wire.Channel.parse({quantity: value}).form)
    except InvalidInput as error:
        assert quantity in str(error)
    else:
        assert sinr.shape == (2, 2)
        assert np.isfinite(sinr).all()


@settings(max_examples=300)
@given(st.binary(max_size=40), st.sampled_from([JSON, MSGPACK]))
def test_arbitrary_bytes_are_refused(data, media_type):
    with pytest.raises(InvalidInput):
        read_request(wire.SlotRequest, data, media_type, Limits())

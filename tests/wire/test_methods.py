"""The wire models' public methods, called as a program of the first release calls them."""

import numpy as np
import pytest

import slotwise
from slotwise import wire
from slotwise.allocation import weighted_rate
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier

BAND = Carrier(2, 1000.0, 1.0)


def test_a_channel_gives_linear_sinrs():
    found = wire.Channel.parse({"sinr_db": [10, 20]}).to_sinr(BAND, 2)
    np.testing.assert_allclose(found, [[10, 10], [100, 100]], rtol=1e-6)


def test_a_slot_is_checked_against_a_carrier():
    request = wire.SlotRequest.parse({"slot": 4, "users": ["a"], "channel": {"sinr": [[1, 2, 3]]}})
    assert request.resolve(Carrier(3, 1000.0, 1.0)).number == 4
    with pytest.raises(InvalidInput, match=r"channel\.sinr"):
        request.resolve(BAND)


def test_an_allocation_of_the_library_becomes_the_reply_that_a_request_gets():
    carrier = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "link": "cqi", "power_w": 10}
    users = [{"id": "a"}, {"id": "b"}]
    request = wire.AllocateRequest.parse({"carrier": carrier, "users": users, "channel": {"cqi": [7, 12]}})
    slot = request.resolve()
    reply = wire.Allocation.of(
        weighted_rate(slot), ["a", "b"], slot.carrier, 5e-4, policy="mine", solve_us=3.0
    )
    expected = slotwise.allocate(carrier, users, cqi=[7, 12], policy="weighted_rate")
    assert (reply.policy, reply.solve_us, reply.grants) == ("mine", 3.0, expected.grants)
    assert [grant.user for grant in reply.grants] == ["b"]

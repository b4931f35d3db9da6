"""The air interface: whether an allocation can be transmitted, and what gets through the true channel."""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints, Singles
from slotwise.radio import Carrier as Band
from slotwise_client.sdk.errors import ServiceError

_ROUNDING = 1e-5


class Transmission(NamedTuple):
    """A user each."""

    sent_bps: Floats
    delivered_bps: Floats
    """All that was sent, or nothing."""
    power_w: Floats


class Air:
    """A user's share of a slot is one transport block, which fails if its rate is above the capacity of its
    subcarriers at their powers. Where the scheduler was told the true channel, a wrong rate is its fault.
    """

    def __init__(self, band: Band, told_the_truth: bool) -> None:
        self._band, self._told_the_truth = band, told_the_truth
        self._subcarrier = np.arange(band.subcarriers)
        self._snr_a_watt = 1 / (band.unit_power_w * band.gap)
        self._symbols_a_second = band.width * band.subcarrier_hz * band.duty
        self._bps_a_nat = self._symbols_a_second / math.log(2)

    def transmit(
        self, allocation: wire.Allocation, ids: list[str], sinr: Singles, backlog_bps: Floats | None
    ) -> Transmission:
        self._check_feasible(allocation, ids)
        users, power_w = len(ids), allocation.power_w
        bins = allocation.owner.astype(np.intp) + 1  # Unused subcarriers, which have no power, go to bin 0.
        nats = np.log1p(sinr[bins - 1, self._subcarrier] * (power_w * self._snr_a_watt))
        capacity_bps = _by_user(bins, nats * self._bps_a_nat, users)
        if self._band.link == "cqi":
            sent_bps = _by_user(bins, self._symbols_a_second, users) * self._efficiency(allocation)
        else:
            sent_bps = capacity_bps if self._told_the_truth else allocation.rate_bps
        if backlog_bps is not None:
            sent_bps = np.minimum(sent_bps, backlog_bps)
        if not (np.abs(allocation.rate_bps - sent_bps) <= _ROUNDING * sent_bps + 1e-9).all():
            _refuse(allocation, "rate_bps does not follow from the powers, the grants and the backlogs")
        delivered_bps = sent_bps * (sent_bps <= capacity_bps * (1 + _ROUNDING))
        return Transmission(sent_bps, delivered_bps, _by_user(bins, power_w, users))

    def _efficiency(self, allocation: wire.Allocation) -> Floats:
        """Each user's bits a symbol, by its grant."""
        levels = {grant.user: grant.cqi for grant in allocation.grants or ()}
        return self._band.cqi.efficiency[[levels.get(user, 0) for user in allocation.users]]

    def _check_feasible(self, allocation: wire.Allocation, ids: list[str]) -> None:
        band, owner, power_w = self._band, allocation.owner, allocation.power_w
        if allocation.users != ids or allocation.rate_bps.shape != (len(ids),):
            _refuse(allocation, "its users are not those of the request")
        if not owner.shape == power_w.shape == (band.subcarriers,):
            _refuse(allocation, "it has not one owner and one power for each subcarrier")
        lowest = owner.min()
        if lowest < -1 or owner.max() >= len(ids):
            _refuse(allocation, "an owner is not one of the users")
        if not power_w.min() >= 0:
            _refuse(allocation, "a power is negative or not a number")
        if not power_w.sum() <= band.power_w * (1 + 1e-9):
            _refuse(allocation, f"the powers sum to {power_w.sum():g} W of {band.power_w:g} W")
        if lowest < 0 and power_w[owner < 0].any():
            _refuse(allocation, "a subcarrier has power and no owner")
        if band.equal_power and not np.allclose(power_w, band.unit_power_w * (power_w > 0), 1e-6, 0):
            _refuse(allocation, "a power is not the even share, on a carrier with equal_power")


def _by_user(bins: Ints, values: Floats, users: int) -> Floats:
    return np.asarray(np.bincount(bins, values, users + 1)[1:], float)


def _refuse(allocation: wire.Allocation, fault: str) -> NoReturn:
    raise ServiceError(
        f"slot {allocation.slot}: the allocation of {allocation.policy} is wrong: {fault}", "bad_allocation"
    )

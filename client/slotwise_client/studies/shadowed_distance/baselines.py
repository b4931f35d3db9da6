"""What the paper compares with: no channel knowledge, full knowledge, and its own rounding of a frame."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from slotwise.numeric import Floats, Ints
from slotwise.radio.units import from_db
from slotwise.zones import Plan, Scenario


def static_margin_db(scenario: Scenario) -> float:
    """The margin that the loss from shadowing and fading together exceeds with
    probability `max_ber_outage`.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def excess(margin_db: float) -> float:
        outage = -np.expm1(-from_db(-margin_db - scenario.shadowing_db * nodes))
        return float(np.average(outage, weights=weights)) - scenario.max_ber_outage

    return float(brentq(excess, -100, 300))


def static_efficiency(scenario: Scenario) -> int:
    """The bits of the one modulation that is safe for an edge user of unknown shadowing; 0 if none is."""
    snr_db = scenario.edge_snr_db - static_margin_db(scenario)
    safe = [order for order in scenario.modulations if scenario.threshold_db(order) <= snr_db]
    return max(safe, default=1).bit_length() - 1


def quantised_bits(scenario: Scenario, snr_db: Floats) -> Ints:
    """The bits that each instantaneous SNR allows. With up to seven modulations, that is a 3-bit report."""
    orders = sorted(scenario.modulations)
    bits = np.array([0, *(order.bit_length() - 1 for order in orders)])
    return bits[np.searchsorted([scenario.threshold_db(order) for order in orders], snr_db, side="right")]


def full_csi_max_min(bits: Ints) -> Ints:
    """Each user's bits per symbol, if the user with the fewest bits repeatedly takes
    its best free subcarrier.

    `bits` is users × subcarriers, at equal power. A user that can use no free subcarrier drops out.
    """
    free, earned = bits.copy(), np.zeros(len(bits), np.int64)
    waiting = list(range(len(bits)))
    while waiting:
        user = min(waiting, key=earned.__getitem__)
        best = free[user].argmax()
        if free[user, best] == 0:
            waiting.remove(user)
        else:
            earned[user] += free[user, best]
            free[:, best] = 0
    return earned


class RoundedFrame(NamedTuple):
    overfilled: bool
    """The zones take more subcarriers than there are."""
    dropped: int
    """Users in range that get no slots."""
    lowest_rate_bps: float
    """The lowest rate among the users that do get slots."""


def paper_rounding(plan: Plan, zone: Ints, frame_symbols: int) -> RoundedFrame:
    """Round each zone's subcarriers and each user's slots to the nearest whole number (eqs. 53 to 55)."""
    carrier, count = plan.scenario.carrier, len(plan.zones)
    users = np.bincount(zone - 1, minlength=count)[:count]
    load = users / plan.bits
    subcarriers = np.rint(carrier.subcarriers * load / load.sum())
    slots = np.rint(frame_symbols * carrier.subcarriers / (load.sum() * plan.bits))
    placed = np.where(slots > 0, np.minimum(users, subcarriers * frame_symbols // np.maximum(slots, 1)), 0)
    rates_bps = (slots * plan.bits * carrier.subcarrier_hz / frame_symbols)[placed > 0]
    return RoundedFrame(
        bool(subcarriers.sum() > carrier.subcarriers),
        int((users - placed).sum()),
        float(min(rates_bps, default=0)),
    )

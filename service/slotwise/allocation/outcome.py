"""What follows from a choice of owners and powers: whether it is allowed, its grants, rates and utility."""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints, Owners, Records, compiled, inlined, inner, ln_1p
from slotwise.radio.curves import Curves, utility_at
from slotwise.radio.mcs_table import LEVELS, McsTable, sinr_bin_at

GRANT = np.dtype(
    [("bits", "<i8"), ("power_offset_db", "<f8")]
    + [(name, "<i4") for name in ("mcs", "layers", "prbs", "first_prb", "dmrs_res", "aggregation_level")]
)
"""A user's grant; all 0 if it has none. `bits`, `mcs`, `power_offset_db` and `dmrs_res` are those of a transport
block, and `dmrs_res` is −1 on LTE."""
FAULTS = {
    1: "an owner is not one of the slot's users",
    2: "a power is negative or not a number",
    3: "a subcarrier has power and no owner",
    4: "the powers sum to more than carrier.power_w, or than the share of it that reserved_prbs leave",
    5: "a power differs from the even share on an equal_power carrier",
    6: "a unit that reserved_prbs touch is used",
    7: "more users are served than max_grants",
    8: 'a grant is not one contiguous run, as unit "prb" needs under mcs',
    9: "a grant's PRBs differ in power",
    10: "a grant's power is not within -6 to +3 dB of the even share",
    11: "the grants' aggregation levels sum to more than cces",
}
_SUMS = np.dtype([("margin", np.int32, LEVELS), ("density", float), ("last", np.int64)])
CLOSE = 1e-9
"""The part by which a power may miss its limit, or a rate the backlog that it drains."""


class Band(NamedTuple):
    """A slot's channel and limits, as compiled code takes them."""

    sinr: Floats
    width: Floats
    free: Floats
    """`width`, but 0 for a unit that may not be used."""
    backlog_bps: Floats
    """Empty for full buffers."""
    rank: Ints
    """Empty for one layer each."""
    even_w: float
    equal_power: bool
    max_grants: int
    cces: int
    aggregation_level: Ints
    """The CCEs that each user's grant takes. Empty under a link that makes no grants."""
    max_mcs: Ints
    """Empty if every user may have any."""


@compiled
def shannon_outcome(
    band: Band, curves: Curves, bps_per_nat: float, owner: Owners, power_w: Floats, rate_bps: Floats
) -> tuple[int, float]:
    """Add up `rate_bps`, from 0. Returns the key in `FAULTS` of what is wrong, or 0, and the utility."""
    fault = _fault(band, owner, power_w)
    if fault:
        return fault, 0.0
    for n in range(len(owner)):
        if owner[n] >= 0:
            snr = band.sinr[owner[n], n] * power_w[n] / (band.even_w * band.width[n])
            rate_bps[owner[n]] += band.width[n] * ln_1p(snr)
    return 0, _utility(band, curves, bps_per_nat, rate_bps)


@compiled
def stepped_outcome(
    band: Band,
    curves: Curves,
    table: McsTable,
    owner: Owners,
    power_w: Floats,
    rate_bps: Floats,
    cqi: Ints,
    grants: Records,
) -> tuple[int, float, bool]:
    """`shannon_outcome` for a stepped link. It also fills in `cqi` and `grants`, and returns `control_full`."""
    sums = np.empty(len(grants), _SUMS)
    fault = _fault(band, owner, power_w) or _add_up(band, table, owner, power_w, grants, sums)
    if fault:
        return fault, 0.0, False
    for user in range(len(grants)):
        grant, density = grants[user], sums[user]["density"]
        if not grant["prbs"]:
            continue
        layers = band.rank[user] if len(band.rank) else 1
        padded = table.transport_blocks and len(band.backlog_bps) > 0
        enough = band.backlog_bps[user] * (1 - CLOSE) / table.bps if padded else np.inf
        level = size = 0
        # The level that carries most, and of those the highest; or the lowest that drains the queue.
        for step in range(1, top_level(band, user) + 1):
            limits, carried = table.levels[step], table.sizes[layers - 1, grant["prbs"], step]
            allowed = limits["low"] * (1 - CLOSE) <= density <= limits["high"] * (1 + CLOSE)
            if allowed and sums[user]["margin"][step] >= 0 and carried >= max(size, 1) and size < enough:
                level, size = step, carried
        rate_bps[user], cqi[user], grant["layers"] = size, table.levels[level]["cqi"], layers
        grant["aggregation_level"] = band.aggregation_level[user] if level else 0
        if table.transport_blocks and level:
            grant["bits"], grant["mcs"], grant["dmrs_res"] = size, level - 1, table.dmrs_res[layers - 1]
            grant["power_offset_db"] = math.floor(1e7 * math.log10(density) + 0.5) / 1e6
        elif not level:
            grant["layers"] = grant["prbs"] = grant["first_prb"] = 0
    for n in range(len(owner)):
        if table.transport_blocks and owner[n] >= 0 and not cqi[owner[n]]:
            owner[n], power_w[n] = -1, 0.0  # No transport block is sent there.
    return 0, _utility(band, curves, table.bps, rate_bps), _control_is_full(band, grants)


@inlined
def top_level(band: Band, user: int) -> int:
    """The highest level that the user may be sent."""
    return int(band.max_mcs[user]) + 1 if len(band.max_mcs) else LEVELS - 1


@inner
def _control_is_full(band: Band, grants: Records) -> bool:
    served = used = dearest = 0
    for user in range(len(grants)):
        if grants[user]["prbs"]:
            served, used = served + 1, used + band.aggregation_level[user]
        elif len(band.backlog_bps) == 0 or band.backlog_bps[user] > 0:
            dearest = max(dearest, band.aggregation_level[user])
    return bool(served >= band.max_grants or used + dearest > band.cces)


@inner
def _fault(band: Band, owner: Owners, power_w: Floats) -> int:
    """What is wrong under any link, or 0. Marks subcarriers with no power as unused."""
    spent = budget = 0.0
    for n in range(len(owner)):
        if not -1 <= owner[n] < len(band.sinr):
            return 1
        if not power_w[n] >= 0:
            return 2
        if power_w[n] == 0:
            owner[n] = -1
        elif owner[n] < 0:
            return 3
        elif not band.free[n]:
            return 6
        elif band.equal_power and abs(power_w[n] / (band.even_w * band.width[n]) - 1) > CLOSE:
            return 5
        spent += power_w[n]
        budget += band.even_w * band.free[n]
    return 0 if spent <= budget * (1 + CLOSE) else 4


@inner
def _add_up(
    band: Band, table: McsTable, owner: Owners, power_w: Floats, grants: Records, sums: Records
) -> int:
    """Each grant's extent and margins. Returns what a DCI could not say, or 0."""
    served = cces = prb = 0
    for n in range(len(owner)):
        user, width = owner[n], int(band.width[n])
        if user >= 0:
            grant, total, density = grants[user], sums[user], power_w[n] / (band.even_w * width)
            if not grant["prbs"]:
                served, cces = served + 1, cces + band.aggregation_level[user]
                grant["first_prb"], total["density"] = prb, density
                for level in range(LEVELS):
                    total["margin"][level] = 0
            elif table.contiguous and total["last"] != n - 1:
                return 8
            if table.transport_blocks and abs(density / total["density"] - 1) > CLOSE:
                return 9
            lowest = table.levels[1]
            if not lowest["low"] * (1 - CLOSE) <= density <= lowest["high"] * (1 + CLOSE):
                return 10
            grant["prbs"] += width
            total["last"] = n
            # Powers are held just under the budget, and that must not put a unit in a lower bin.
            sinr_bin = table.bins[
                sinr_bin_at(table.bins, table.first_bin, band.sinr[user, n] * density * (1 + CLOSE))
            ]
            for level in range(LEVELS):
                total["margin"][level] += width * sinr_bin.margin[level]
        prb += width
    return 7 if served > band.max_grants else 11 if cces > band.cces else 0


@inner
def _utility(band: Band, curves: Curves, scale: float, rate_bps: Floats) -> float:
    """Scale the rates to bit/s, hold them to the backlogs, and sum what they are worth."""
    utility = 0.0
    for user in range(len(rate_bps)):
        if rate_bps[user] > 0:
            rate_bps[user] *= scale
            if len(band.backlog_bps) and rate_bps[user] > band.backlog_bps[user] * (1 - 2 * CLOSE):
                rate_bps[user] = band.backlog_bps[user]
            utility += utility_at(curves, user, rate_bps[user])
    return utility

"""The slices' budgets as quotas on flows' bytes, for cells in which one user's block can carry several slices.

Such a block's PRBs cannot count in one slice while the search runs. So each slice's budget is first handed to its
flows, the highest bid first, at about the rate of their channels. The slices are then charged what was really
sent, and their credit makes up for the estimate in later slots.
"""

import numpy as np

from slotwise.allocation.multiplex import Quotas
from slotwise.allocation.outcome import Band, top_level
from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.numeric import Floats, Records, compiled, inner
from slotwise.radio.mcs_table import McsTable, sinr_bin_at

_OWED_FIRST = 1e3  # What is owed to a slice outbids everything else by this factor.


@compiled
def slice_quotas(
    flows: Records, prices: Floats, enough_bps: Floats, band: Band, table: McsTable, budgets: Records
) -> tuple[Quotas, float]:
    """The rows of `band` are flows. Spends `budgets`, and also returns the width that dedicated blocks leave."""
    quotas = Quotas(np.zeros(len(flows)), np.zeros(len(flows)), np.zeros(len(flows)))
    bps_a_width, top_bids = _rates(band, table), np.zeros(len(budgets))
    order, count, total, half_block, top_bid = np.empty(len(flows), np.int64), np.int64(0), 0.0, 0.0, 0.0
    for width in band.free:
        total, half_block = total + width, max(half_block, width / 2)
    for row in range(len(flows)):
        bid = prices[row] * bps_a_width[row] * flows[row].competes
        top_bids[flows[row].slice], top_bid = max(top_bids[flows[row].slice], bid), max(top_bid, bid)
    for row in range(len(flows)):
        flow = flows[row]
        bid = prices[row] * bps_a_width[row] * flow.competes
        if bid > 0:
            part = bid / top_bids[flow.slice]
            order[count], count = falling_key(part, row), count + 1
            # The slice that is owed most goes first, so slices take turns where grants are few.
            lead = _OWED_FIRST * (1 + max(budgets[flow.slice].least, 0.0) / total)
            quotas.owed_price[row] = top_bid * lead * part / bps_a_width[row]
    sort_indices(order, int(count))
    for row in order[:count]:
        flow, budget, rate_bps = flows[row], budgets[flows[row].slice], bps_a_width[row]
        wanted_bps = min(flow.sendable_bps, enough_bps[row]) if len(enough_bps) else flow.sendable_bps
        wanted = min(wanted_bps / rate_bps, total)
        allowed, owed = _granted(wanted, budget.most, half_block), _granted(wanted, budget.least, half_block)
        limit_bps = enough_bps[row] if len(enough_bps) else np.inf
        quotas.most_bps[row] = limit_bps if allowed == wanted else allowed * rate_bps
        quotas.owed_bps[row] = np.inf if owed == wanted < total else owed * rate_bps
        budget.most, budget.least = budget.most - allowed, budget.least - owed
        budget.dedicated -= allowed
    for budget in budgets:
        total -= max(budget.dedicated, 0.0)
    return quotas, total


@inner
def _granted(wanted: float, left: float, half_block: float) -> float:
    """All that is wanted if it is left, or else what is left if that rounds to a block."""
    return wanted if wanted <= left else left if left >= half_block else 0.0


@inner
def _rates(band: Band, table: McsTable) -> Floats:
    """For each flow, about the rate of a width of 1 at its mean SINR."""
    rates_bps = np.empty(len(band.sinr))
    for row in range(len(rates_bps)):
        total, units = 0.0, 0
        for unit in range(len(band.free)):
            if band.free[unit] and band.sinr[row, unit] > 0:
                total, units = total + band.sinr[row, unit], units + 1
        sinr = min(
            max(total / max(units, 1), table.levels[1].threshold),
            table.levels[top_level(band, row)].threshold,
        )
        rate = table.bins[sinr_bin_at(table.bins, table.first_bin, sinr)].rate if units else 0.0
        rates_bps[row] = rate * table.bps * (band.rank[row] if len(band.rank) else 1)
    return rates_bps

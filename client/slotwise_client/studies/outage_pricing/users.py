"""Figs. 3, 4 and 9: how outage, price and rate differ from user to user."""

from collections.abc import Iterator, Sequence

import numpy as np

from slotwise.pricing.table import blend_margins
from slotwise_client.studies.outage_pricing import figures, paper
from slotwise_client.studies.outage_pricing.drops import (
    interval,
    of_calls,
    of_users,
    outage_of,
    rate_table,
    run_drops,
    utility_of,
)
from slotwise_client.studies.outage_pricing.loads import OURS, THEIRS, at_margin, at_table_margin
from slotwise_client.studies.study import Row, Study

_FIG_4_USERS = (32, 54)
_BIN_DB = 5
_FEWEST_DROPS = 5  # A bin is left out unless at least this many drops have a user in it.


def call_outage(study: Study) -> None:
    rows: list[Row] = []
    for users, margin in paper.FIG_3_CASES:
        drops = at_margin(study, users, margin)
        case = f"{users} users, margin {margin:.2f}"
        rows += [{"case": case, "outage": round(outage, 4)} for outage in sorted(of_calls(drops, "outage"))]
    study.table("fig3", "Fig. 3: each call's outage", rows, show=False)
    study.figure("fig3", figures.call_outage(rows, len(drops)))


def prices(study: Study) -> None:
    table, rows = rate_table(), []
    for load in (load for load in table.loads if load.users in _FIG_4_USERS):
        for label, margin in ((OURS, load.rate_margin), (THEIRS, paper.BY_USERS[load.users].margin)):
            case = f"{load.users} users, {label} of {margin:.2f}"
            rows += [
                {"case": case, "mean_sinr_db": level_db, "price": price}
                for level_db, price in zip(
                    table.mean_sinr_db, blend_margins(load.prices[0], margin), strict=True
                )
            ]
    study.table("fig4", "Fig. 4: rate price over the choke price", rows, show=False)
    study.figure("fig4", figures.prices(rows))


def rates(study: Study) -> None:
    users = paper.FIG_9_USERS
    printed = paper.BY_USERS[users]
    runs = {THEIRS: at_margin(study, users, printed.margin), OURS: at_table_margin(study, users)}
    runs |= {policy: run_drops(study, policy, users) for policy in paper.FIG_9_OUTAGE}
    theirs = {THEIRS: printed.outage} | paper.FIG_9_OUTAGE
    rows = [
        {"policy": label} | outage_of(drops) | {"paper": theirs.get(label)} | utility_of(drops)
        for label, drops in runs.items()
    ]
    study.table("fig9_outage", f"The policies of Fig. 9, with {users} users", rows)
    rows = [{"policy": label, **row} for label, drops in runs.items() for row in _binned_rates(drops)]
    study.table("fig9", "Fig. 9: mean rate by mean SINR", rows, show=False)
    study.figure("fig9", figures.rate_by_channel(rows, users))


def _binned_rates(drops: Sequence[Row]) -> Iterator[Row]:
    """The users of a drop compete and are not independent samples, so each drop adds one value to a bin."""
    bins_db = _BIN_DB * np.round(of_users(drops, "mean_sinr_db") / _BIN_DB).astype(int)
    rate_bps = of_users(drops, "rate_bps")
    for level_db in np.unique(bins_db):
        inside = bins_db == level_db
        means = [rates[chosen].mean() for rates, chosen in zip(rate_bps, inside, strict=True) if chosen.any()]
        if len(means) >= min(_FEWEST_DROPS, len(drops)):
            yield {"mean_sinr_db": level_db, "drops": len(means)} | interval("rate_bps", means, 0)

"""The kernel's weighted goodput under the stepped links, as a share of an integer programme's.

    python -m benchmarks.grant_quality [--cases 60] [--units 8]

The programme has a column for every grant that a user could get, sized from unrounded SINRs.
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from slotwise.allocation import Slot, weighted_rate
from slotwise.numeric import Bools, Floats
from slotwise.radio import Carrier, User
from slotwise.radio.links import decoding_sinr

KINDS = {"mcs, type 0": ("mcs", "rbg"), "mcs, type 1": ("mcs", "prb"), "cqi": ("cqi", "rbg")}
KINDS |= dict.fromkeys(("uplink", "uplink, transform precoding"), ("mcs", "prb"))
TRAFFIC = ("full buffers", "queues", "queues, max_grants")


def decodes(carrier: Carrier, sinr: Floats, sets: Bools, headroom: float = np.inf) -> Bools:
    """By set of units and level: whether a user with these SINRs decodes it. Its `headroom` is linear."""
    levels = carrier.model.levels
    if not carrier.model.adapts:
        return np.where(sets, sinr, np.inf).min(axis=1)[:, None] >= levels.threshold * (1 - 1e-9)
    threshold, widths = decoding_sinr(levels), sets * carrier.width
    beta = np.minimum(1.5 + threshold**0.85, 0.57 * (2.0 ** levels.order.clip(2) - 1))
    prbs, mean = widths.sum(axis=1), np.empty((len(sets), len(beta)))
    gains = np.minimum(headroom / prbs, 1)
    for gain in np.unique(gains):
        rows = gains == gain
        mean[rows] = widths[rows] @ np.exp(-gain * sinr[:, None] / beta) / prbs[rows, None]
    return (mean <= np.exp(-threshold / beta) * (1 + 1e-9)) & ~(sets @ (sinr == 0))[:, None]


def optimum(slot: Slot) -> float:
    carrier, table, units = slot.carrier, slot.carrier.model.mcs_table(), np.arange(slot.carrier.subcarriers)
    if table.contiguous:
        first, last = np.triu_indices(len(units))
        sets = (first[:, None] <= units) & (units <= last[:, None])
    else:
        sets = (np.arange(1, 2 ** len(units))[:, None] >> units) % 2 == 1
    columns, worths = [], []
    for user in range(slot.users):
        decoded = decodes(
            carrier, slot.sinr[user], sets, np.inf if slot.headroom is None else slot.headroom[user]
        )
        sizes = table.sizes[
            0 if slot.rank is None else slot.rank[user] - 1, (sets @ carrier.width).astype(int)
        ]
        rate_bps = (sizes[:, : decoded.shape[1]] * decoded).max(axis=1) * table.bps
        worth = slot.curves.weight[user] * rate_bps.clip(
            max=None if slot.backlog_bps is None else slot.backlog_bps[user]
        )
        useful = worth > 0
        for unit in () if table.contiguous else units:  # A set is of no use if a part of it is worth as much.
            rows = np.flatnonzero(sets[:, unit])
            useful[rows] &= worth[rows] > np.append(0.0, worth)[rows + 1 - 2**unit]
        mine = np.tile(np.arange(slot.users) == user, (useful.sum(), 1))
        columns.append(np.hstack([sets[useful], mine, np.ones((useful.sum(), 1))]))
        worths.append(worth[useful])
    limits = [1] * (len(units) + slot.users) + [carrier.max_grants or slot.users]
    worth = np.concatenate(worths)
    rules = LinearConstraint(np.vstack(columns).T, ub=limits)
    options = {"mip_rel_gap": 1e-6, "presolve": False}
    found = milp(-worth / worth.max(), integrality=1, bounds=Bounds(0, 1), constraints=rules, options=options)
    return float(-found.fun * worth.max())


def small_slot(kind: str, seed: int, most_units: int) -> Slot:
    """Two to six users with prices near proportional fair's, faded by the unit or by three PRBs."""
    random, (link, unit) = np.random.default_rng(seed), KINDS[kind]
    users, units, traffic = (
        int(random.integers(2, 7)),
        int(random.integers(4, most_units + 1)),
        seed % len(TRAFFIC),
    )
    prbs = 3 * units if unit == "prb" else 4 * units - int(random.integers(4))
    is_uplink, is_precoded = "uplink" in kind, "precoding" in kind
    ends = {"direction": "uplink", "transform_precoding": is_precoded} if is_uplink else {"equal_power": True}
    carrier = Carrier.nr(
        None,
        30e3,
        None if is_uplink else 1,
        prbs=prbs,
        unit=unit,  # type: ignore[arg-type]
        rbg_config=2 if unit == "rbg" and prbs <= 36 else 1,
        link=link,  # type: ignore[arg-type]
        cqi_table=int(random.integers(1, 3)),
        max_grants=int(random.integers(1, users)) if traffic == 2 else None,
        **ends,  # type: ignore[arg-type]
    )
    mean = 10 ** random.uniform(0.2, 2.4, users)
    sinr = np.repeat(
        mean[:, None] * random.exponential(size=(users, units)), 3 if unit == "prb" else 1, axis=1
    )
    rank = random.integers(1, 3, users) if link == "mcs" and not is_precoded else None
    alone_bps = np.log1p(mean / 2) * carrier.bps_per_nat * prbs * (1 if rank is None else rank)
    people = [User(weight=weight) for weight in random.lognormal(0, 0.4, users) / alone_bps]
    backlog_bps = alone_bps * random.lognormal(-1.3, 1.2, users) if traffic else None
    headroom_db = random.uniform(0, 16, users) if is_uplink else None
    slot = Slot.of(carrier, people, sinr=sinr, backlog_bps=backlog_bps, rank=rank, headroom_db=headroom_db)
    return replace(slot, due=np.zeros(users, bool))


def shares_of_optimum(kind: str, seeds: Iterable[int], most_units: int) -> Floats:
    slots = (small_slot(kind, seed, most_units) for seed in seeds)
    return np.array([weighted_rate(slot).utility / optimum(slot) for slot in slots])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=60, help="for each link and kind of traffic")
    parser.add_argument("--units", type=int, default=8, help="the most RBGs, or threes of PRBs")
    arguments = parser.parse_args()
    print(f"| Mean (worst) | {' | '.join(TRAFFIC)} |\n|---|---|---|---|")
    for kind in KINDS:
        shares = shares_of_optimum(kind, range(arguments.cases * len(TRAFFIC)), arguments.units)
        cells = (f"{each.mean():.1%} ({each.min():.0%})" for each in shares.reshape(-1, len(TRAFFIC)).T)
        print(f"| {kind} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()

"""The kernel against plain NumPy, a cell's step against Sionna, and how both grow with the slot."""

import tracemalloc
from collections import deque
from importlib.util import find_spec
from itertools import count, cycle, islice
from unittest.mock import patch

import numpy as np

from benchmarks.cases import Case
from benchmarks.timing import race, show
from slotwise import wire
from slotwise.allocation import Slot, weighted_rate
from slotwise.allocation.by_price import allocate_by_price
from slotwise.api.server import keep_freed_memory
from slotwise.cells import Policy
from slotwise.cells.cell import Cell
from slotwise.files.tables import shipped
from slotwise.policies.proportional_fair import ProportionalFair
from slotwise.radio import User
from slotwise.wire.codec import MSGPACK, SLOT_CODECS, encode_outcome

KERNEL = "the kernel within `adaptive`"
TABLE = shipped()["video-call"].resolve()


def numpy_bisection(sinr, prices, steps=30):
    """The same objective as the kernel, the way a script would solve it."""
    w, columns = prices[:, None], np.arange(sinr.shape[1])
    floors, high = 1 / sinr, (w * sinr).max()
    low = high * 1e-12
    for _ in range(steps):
        mu = np.sqrt(low * high)
        power = np.maximum(w / mu - floors, 0)
        owner = (w * np.log1p(power * sinr) - mu * power).argmax(axis=0)
        low, high = (mu, high) if power[owner, columns].sum() > len(columns) else (low, mu)
    return owner, power[owner, columns]


class FairPlugIn(Policy):
    """`proportional_fair` as another package would write it, and so checked at every slot."""

    name = "fair_plug_in"
    user_state = ("average_bps",)

    def prices(self, slot, history):
        average_bps = history.user_memory[0]
        np.copyto(average_bps, history.band_bps / slot.users, where=np.isnan(average_bps))
        return np.where(history.competes, slot.curves.weight / np.maximum(average_bps, 1e-30), 0.0)

    def record(self, slot, history, allocation):
        average_bps = history.user_memory[0]
        average_bps += history.competes * (allocation.rate_bps - average_bps) / history.window_slots


class SamePlugIn(ProportionalFair):
    """The built-in's own code, from another package."""

    name = "same_plug_in"


def stepping(case, policy, plug_in=None):
    """A cell's whole step: the channel checked and converted, prices, kernel and the window."""
    spec = wire.Cell.of("bench", case.cell(policy), [])
    cell, numbers = Cell(*spec.resolve(plug_in), TABLE if spec.table else None), count()
    reports = cycle(
        [SLOT_CODECS[MSGPACK].read(body) for body in islice(case.bodies(MSGPACK), len(case.reports))]
    )

    def step():
        report = next(reports)
        report.number = next(numbers)
        return cell.apply(report)

    return step


def serving(case):
    """The same step as the service takes it, with the slot's MessagePack read and its reply written."""
    cell = Cell(*wire.Cell.of("bench", case.cell("adaptive"), []).resolve(), TABLE)
    frames, numbers = cycle(islice(case.bodies(MSGPACK), len(case.reports))), count()

    def step():
        report = SLOT_CODECS[MSGPACK].read(next(frames))
        report.number = next(numbers)
        return encode_outcome(cell.apply(report), MSGPACK)

    return step


def sionna_step(case, power_control=True):
    import torch
    from sionna.sys import PFSchedulerSUMIMO, downlink_fair_power_control

    torch.set_num_threads(1)
    users, subcarriers = case.reports[0]["sinr"].shape
    scheduler, last_rate = PFSchedulerSUMIMO(users, subcarriers, 1), torch.ones(users)
    channels = [torch.tensor(report["sinr"].T[None]) for report in case.reports]
    noise_w, even_w = case.scenario.carrier.noise_w, case.scenario.carrier.power_w / subcarriers
    given = cycle([(torch.log2(1 + sinr), even_w / noise_w / sinr.mean(dim=(0, 1))) for sinr in channels])

    def step():
        rates, pathloss = next(given)
        scheduled = scheduler(last_rate, rates)[..., 0]
        if power_control:
            downlink_fair_power_control(pathloss, noise_w, scheduled.sum(dim=(0, 1)), bs_max_power_dbm=42)
        last_rate[:] = (rates * scheduled).sum(dim=(0, 1))

    return step


def against_numpy(case):
    carrier, step = case.scenario.carrier.resolve(), stepping(case, "priced")
    last = step().allocation
    prices = last.prices
    slots = [Slot.of(carrier, [User(1.0)] * len(prices), sinr=report["sinr"]) for report in case.reports]
    owner, power = numpy_bisection(slots[0].sinr, prices)
    theirs = prices[owner] @ np.log1p(slots[0].sinr[owner, np.arange(len(owner))] * power)
    ours = prices @ weighted_rate(slots[0], prices).rate_bps / carrier.bps_per_nat
    turn = cycle(slots)
    times = race(
        {
            "NumPy, 30 bisection steps": lambda: numpy_bisection(next(turn).sinr, prices),
            "`weighted_rate`, cold": lambda: weighted_rate(next(turn), prices),
            "the kernel in a cell, from the last power price": lambda: allocate_by_price(
                next(turn), prices, last.power_price
            ),
        }
    )
    base = next(iter(times.values())).median_us
    rows = [(name, *timing, base / timing.median_us) for name, timing in times.items()]
    show(
        f"The kernel (objective over NumPy's: {ours / theirs:.5f})",
        ["", "median µs", "p99 µs", "× faster"],
        rows,
    )


def kernel_of(case, policy):
    """The kernel alone, on the slots and at the prices that this policy's cell gives it once it has settled."""
    calls, step = deque(maxlen=len(case.reports)), stepping(case, policy)
    with patch(
        "slotwise.cells.step.allocate_by_price",
        lambda *given: calls.append(given) or allocate_by_price(*given),
    ):
        for _ in range(500):
            step()
    turn = cycle(calls)
    return lambda: allocate_by_price(*next(turn))


def against_sionna(case):
    steps = {f"`{policy}`": stepping(case, policy) for policy in ("priced", "adaptive", "proportional_fair")}
    steps = {"`adaptive`, from bytes to bytes": serving(case)} | steps
    steps["the same as a plug-in"] = stepping(case, "proportional_fair", SamePlugIn())
    steps["rewritten in NumPy as a plug-in"] = stepping(case, "proportional_fair", FairPlugIn())
    steps[KERNEL] = kernel_of(case, "adaptive")
    if find_spec("sionna") is None:
        print("\nSionna is not installed (the extra `sionna`), so the steps stand alone.")
    else:
        steps |= {
            "Sionna": sionna_step(case),
            "Sionna's scheduler alone": sionna_step(case, power_control=False),
        }
    times = race(steps)
    sionna_us = times["Sionna"].median_us if "Sionna" in times else None
    rows = [
        (
            name,
            *timing,
            timing.median_us / times[KERNEL].median_us,
            sionna_us / timing.median_us if sionna_us else "",
        )
        for name, timing in times.items()
    ]
    show("A cell's whole step", ["", "median µs", "p99 µs", "× the kernel", "× faster than Sionna"], rows)


def growth():
    rows = []
    for users, subcarriers in [(40, 400), (100, 1000), (200, 2000), (400, 4000)]:
        carrier = {
            "subcarriers": subcarriers,
            "subcarrier_hz": 1e4,
            "power_w": 0.04 * subcarriers,
            "noise_w": 2.8e-12,
        }
        step = stepping(Case(users=users, carrier=carrier, table=None), "adaptive")
        median_us, entries = race({"step": step}, rounds=10)["step"].median_us, users * subcarriers
        tracemalloc.start()  # It sees NumPy's arrays and Numba's.
        step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            (f"{users} × {subcarriers:,}", median_us, 1e3 * median_us / entries, peak / 2**20, peak / entries)
        )
    show(
        "Growth of `adaptive`'s step",
        ["users × subcarriers", "µs", "ns an entry", "peak MiB", "bytes an entry"],
        rows,
    )


if __name__ == "__main__":
    keep_freed_memory()  # As the service does. It helps the baselines too.
    usual = Case()
    against_numpy(usual)
    against_sionna(usual)
    growth()

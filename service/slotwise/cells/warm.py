"""Compiling what slots need ahead of the first one."""

import numpy as np

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig, Slice, Subscriber
from slotwise.cells.report import HarqFeedback, Report
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.policies.policy import Policy
from slotwise.pricing import RateTable
from slotwise.radio.carrier import Carrier
from slotwise.radio.utility import User


def warm_policies(table: RateTable) -> None:
    """Run each of our policies through every path it honours, on cells that fit `table`."""
    carrier, user = table.spec.carrier, table.spec.classes[0].user
    _run_flows(user)
    for kind in filter(is_ours, known_policies().values()):
        _run(kind, carrier, user, table, queued=False)
        if "backlog_bytes" in kind.honours:
            _run(kind, carrier, user, table, queued=True)
        if {"link", "mcs"} <= kind.honours:
            _run(kind, Carrier.nr(5e6, 30e3, 1.0), user, None, queued=True)
            _run(kind, Carrier.nr(5e6, 30e3, 1.0, link="mcs"), user, None, queued=True)


def _run_flows(user: User) -> None:
    """A user with flows in two slices, whose path no policy changes."""
    flows = (("a", Subscriber(slice="any")), ("b", Subscriber.of(user)))
    policy, carrier = known_policies()["max_rate"](), Carrier.nr(5e6, 30e3, 1.0, link="mcs")
    cell = Cell(
        CellConfig(carrier, policy, 2, 0.0005, 0.03, slices=(Slice("any"),)), {"a": Subscriber(flows=flows)}
    )
    cell.apply(Report(0, ["a"], np.ones(1)))


def _run(kind: type[Policy], carrier: Carrier, user: User, table: RateTable | None, *, queued: bool) -> None:
    ids = ["a", "b"]
    slices = (Slice("any"),) if queued and "slices" in kind.honours else ()
    cell = Cell(CellConfig(carrier, kind(), 2, 0.0005, 0.03, slices=slices), dict.fromkeys(ids, user), table)
    cqi = np.random.default_rng(0).integers(1, 16, (len(ids), carrier.subcarriers))
    amounts, rank = np.array([10.0, 1e6]) if queued else None, np.ones(2) if carrier.model.adapts else None
    for number in (0, 1, 3):
        feedback = [HarqFeedback("a", 0, False)] * (number > 0)
        report = Report(number, ids, cqi, backlog_bytes=amounts, delivered_bits=amounts, rank=rank)
        report.quantity, report.feedback = "cqi", feedback
        cell.apply(report)

"""Compiling what slots need ahead of the first one."""

import numpy as np

from slotwise.allocation.grants import grants_of
from slotwise.allocation.slot import Slot
from slotwise.cells.cell import Cell, CellConfig, Report
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.policies.policy import CONSTRAINTS, Policy
from slotwise.pricing import RateTable
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import to_sinr
from slotwise.radio.utility import User


def warm_policies(table: RateTable) -> None:
    """Run each of our policies through every path it honours, on cells that fit `table`."""
    carrier, user = table.spec.carrier, table.spec.classes[0].user
    for kind in filter(is_ours, known_policies().values()):
        _run(kind, carrier, user, table, queued=False)
        if "backlog_bytes" in kind.honours:
            _run(kind, carrier, user, table, queued=True)
        if kind.honours == CONSTRAINTS:
            _run(kind, Carrier.nr(5e6, 30e3, 1.0), user, None, queued=True)


def _run(kind: type[Policy], carrier: Carrier, user: User, table: RateTable | None, *, queued: bool) -> None:
    ids = ["a", "b"]
    cell = Cell(CellConfig(carrier, kind(), 2, 0.001, 0.03), dict.fromkeys(ids, user), table)
    cqi = np.random.default_rng(0).integers(1, 16, (len(ids), carrier.subcarriers))
    sinr = to_sinr(carrier, len(ids), "cqi", cqi)
    amounts = np.array([10.0, 1e6]) if queued else None
    for number in range(3):
        last = cell.step(Report(number, ids, sinr, backlog_bytes=amounts, delivered_bits=amounts)).allocation
    grants_of(carrier, last, ids, cell.config.slot_s)
    if not kind.needs_cell():
        kind().allocate(Slot.of(carrier, [user, user], sinr=sinr))

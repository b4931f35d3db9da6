"""The history that a cell gives its policy."""

from dataclasses import dataclass

from slotwise.cells.ledger import Ledger
from slotwise.numeric import Ints
from slotwise.policies.policy import History


@dataclass(eq=False, kw_only=True)
class LedgerHistory(History):
    """Lets our own policies see which rates are about to leave each window. They must not write to it."""

    ledger: Ledger
    columns: Ints
    """The ledger's column for each of the slot's users."""

"""The control channel: how many DCIs a slot has room for, and whether a handset decodes its DCI."""

from typing import NamedTuple

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, Singles
from slotwise_client.emulator.phy.decoding import block_errors, effective_sinr, information, midpoint_db

UNLIMITED = 2**40
_DCI_BITS = 84.0  # With its CRC.
_CCE_BITS = 108
_QPSK = np.array([2])


class Budget(NamedTuple):
    """The room in a slot's control channel. The names are those of the carrier's fields and the slot's."""

    max_grants: int
    cces: int


class ControlChannel:
    """A DCI is a QPSK block of one layer at even power, whose CCEs are spread over the whole band.

    An uplink's scenario has no downlink channel, so its DCIs are never lost.
    """

    def __init__(self, carrier: wire.Carrier) -> None:
        band = carrier.resolve()
        self.budget = Budget(carrier.max_grants or UNLIMITED, carrier.cces or UNLIMITED)
        self.loses_dcis = carrier.cces is not None and not band.is_uplink
        self._width, self._gain = band.width, np.full(band.subcarriers, 1 / band.gap)
        self._whole_band = np.zeros(band.subcarriers, np.int64)

    def slot_fields(self, left: Budget) -> dict[str, int]:
        """The limits that the retransmissions have lowered, as fields of the slot's request."""
        limits = zip(Budget._fields, left, self.budget, strict=True)
        return {name: rest for name, rest, whole in limits if rest < whole < UNLIMITED}

    def lost(self, sinr: Singles, users: Ints, levels: Ints, draws: Floats) -> Bools:
        """Whether each DCI is lost. `users` has its row of `sinr`, and `draws` a uniform number in [0, 1)."""
        dci_sinr = [
            effective_sinr(sinr, self._whole_band, self._gain, self._width, user, _QPSK, information())[0]
            for user in users.reshape(-1, 1)
        ]
        midpoints_db = midpoint_db(2, _DCI_BITS / (_CCE_BITS * levels))
        return block_errors(np.array(dci_sinr), midpoints_db, np.full(len(users), _DCI_BITS)) > draws

"""A scenario's `uplink` table, and the timing that follows from it."""

from itertools import count

from pydantic import Field

from slotwise_client.emulator.parts import Part, Tdd


class Uplink(Part):
    max_power_dbm: float = Field(23.0, ge=-30, le=33)
    p0_dbm: float = Field(-78.0, ge=-202, le=24)
    """Open-loop power control's P0, for a PRB of 180 kHz."""
    alpha: float = Field(0.8, ge=0, le=1)
    """The part of the path loss that a handset makes up for."""
    noise_dbm: float = Field(-110.0, ge=-200, le=0)
    """Noise plus interference on one PRB, at the base station."""
    k2_slots: int = Field(4, ge=0, le=32)
    """The least number of slots from a DCI to its PUSCH."""
    sr_period_slots: int = Field(20, ge=1, le=10_000)
    """The slots between a handset's chances to send a scheduling request."""
    sr_bytes: int = Field(512, ge=1, le=10**6)
    """The backlog that the base station assumes for a scheduling request."""
    bsr_period_slots: int = Field(10, ge=1, le=10**6)
    """After this long without a buffer report, the next block carries one."""
    bsr_retx_slots: int = Field(160, ge=1, le=10**6)
    """After this long without a grant, a handset with data asks again."""
    phr_period_slots: int = Field(200, ge=1, le=10**6)
    """After this long without a headroom report, the next block carries one."""
    bucket_s: float = Field(0.05, gt=0, le=1)
    """The size of a logical channel's bucket, in seconds at its `demand_bps`."""

    def lead_slots(self, tdd: Tdd) -> list[int]:
        """For each slot of the pattern, how long before it a PUSCH is decided. A DCI needs a downlink."""
        return [
            next(lead for lead in count(self.k2_slots) if tdd.letter(slot - lead) != "U")
            for slot in range(len(tdd.pattern))
        ]

    def reaction_slots(self, tdd: Tdd, decoding_slots: int) -> list[int]:
        """For each slot of the pattern, the slots until the first that is decided with what it carried."""
        leads = self.lead_slots(tdd)
        return [
            next(wait for wait in count(1) if wait - leads[(slot + wait) % len(leads)] >= decoding_slots)
            for slot in range(len(leads))
        ]

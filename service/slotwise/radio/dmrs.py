"""The resource elements that a PDSCH loses to its demodulation reference signals (TS 38.211 7.4.1.1.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

from slotwise.errors import InvalidInput

_GROUPS = {1: 2, 2: 3}  # A PRB's 12 subcarriers are split evenly among this many CDM groups, by type.
_PORTS_A_GROUP = 2
_ADDED_FROM = (8, 10, 12)  # Table 7.4.1.1.2-3: a PDSCH that ends here has room for one more DM-RS symbol.


@dataclass(frozen=True)
class Dmrs:
    """Single-symbol DM-RS of mapping type A."""

    type: int = 1
    additional_position: int = 2
    cdm_groups: int | None = None
    """The fewest groups that carry no data. A grant takes more if its layers need them."""

    def __post_init__(self) -> None:
        if self.type not in _GROUPS:
            raise InvalidInput(f"dmrs.type: expected 1 or 2, got {self.type}")
        if self.additional_position not in range(len(_ADDED_FROM) + 1):
            raise InvalidInput(f"dmrs.additional_position: expected 0 to 3, got {self.additional_position}")
        if self.cdm_groups not in (None, *range(1, _GROUPS[self.type] + 1)):
            raise InvalidInput(
                f"dmrs.cdm_groups: expected 1 to {_GROUPS[self.type]} for type {self.type}, got {self.cdm_groups}"
            )

    @classmethod
    def of(cls, given: Mapping[str, int]) -> Self:
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise InvalidInput(f"dmrs.{unknown[0]}: unknown; expected {', '.join(known)}")
        return cls(**given)

    def elements(self, end_symbol: int, layers: int) -> int:
        """In one PRB of a PDSCH that ends `end_symbol` symbols after the slot begins."""
        added = min(sum(end_symbol >= least for least in _ADDED_FROM), self.additional_position)
        groups = max(self.cdm_groups or 1, -(-layers // _PORTS_A_GROUP))
        return int((1 + added) * groups * 12 // _GROUPS[self.type])

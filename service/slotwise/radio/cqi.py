"""The CQI and MCS tables of 3GPP TS 38.214: 5.2.2.1-2 to -4, and 5.1.3.1-1 to -3."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from slotwise.numeric import Floats, Ints

HIGHEST_CQI = 15
# An SINR set exactly on a threshold must reach it, whatever rounding did to it on the way.
THRESHOLD_SLACK = 1 - 1e-6

_MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
_QAM16, _QAM64 = (378, 434, 490, 553, 616), (466, 517, 567, 616, 666, 719, 772)
# For each table, by bits a symbol: the code rates × 1024 of its rows.
_CQI_RATES = {
    1: {2: (78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873, 948)},
    2: {2: (78, 193, 449), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873), 8: (711, 797, 885, 948)},
    3: {2: (30, 50, 78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772)},
}
_MCS_RATES: dict[int, Mapping[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, *_QAM16, 658),
        6: (438, *_QAM64, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (*_QAM16, 658),
        6: (*_QAM64, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, *_QAM16),
        6: (438, *_QAM64),
    },
}


@dataclass(frozen=True, eq=False)
class Levels:
    """A table's modulations and code rates. Level 0 carries nothing: CQI c is level c, and MCS m is m + 1."""

    modulation: tuple[str, ...]
    code_rate: tuple[float, ...]
    order: Ints
    """Coded bits a symbol."""
    efficiency: Floats
    """Bits a data symbol."""
    threshold: Floats
    """The linear SINR, after the carrier's gap, at which Shannon's formula gives `efficiency`."""

    def index_at(self, sinr: Floats) -> Ints:
        """The highest index that each SINR, after the gap, supports."""
        return np.searchsorted(self.threshold * THRESHOLD_SLACK, sinr, side="right") - 1


def table_of(code_rates: Mapping[int, tuple[float, ...]]) -> Levels:
    rows = [(0, 0.0)] + [(bits, rate / 1024) for bits, rates in code_rates.items() for rate in rates]
    efficiency = np.array([bits * rate for bits, rate in rows])
    return Levels(
        modulation=tuple(_MODULATIONS.get(bits, "none") for bits, _ in rows),
        code_rate=tuple(rate for _, rate in rows),
        order=np.array([bits for bits, _ in rows]),
        efficiency=efficiency,
        threshold=2**efficiency - 1,
    )


CQI_TABLES = {number: table_of(code_rates) for number, code_rates in _CQI_RATES.items()}
# TS 38.214 Tables 6.1.4.1-1 and -2, without π/2-BPSK. They are for a PUSCH with transform precoding.
_PRECODED_RATES = {
    1: {**_MCS_RATES[1], 6: _MCS_RATES[1][6][1:]},
    2: _MCS_RATES[2],
    3: {2: (*_MCS_RATES[3][2], 679), 4: (*_QAM16, 658, 699, 772), 6: (567, 616, 666, 772)},
}
PRECODED_MCS_TABLES = {number: table_of(code_rates) for number, code_rates in _PRECODED_RATES.items()}
MCS_TABLES = {number: table_of(code_rates) for number, code_rates in _MCS_RATES.items()}

"""A cell and its quality targets, with the link budget that follows from them."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from slotwise.errors import InvalidInput
from slotwise.radio import Carrier
from slotwise.zones.shadowing import Shadowing

MODULATIONS = tuple(2**bits for bits in range(1, 11))
RANGES = {
    "center_hz": (1e3, 1e15),
    "noise_dbm_per_hz": (-300.0, 0.0),
    "pathloss_exponent": (1.0, 10.0),
    "shadowing_db": (0.0, 30.0),
    "radius_m": (1e-3, 1e8),
    "target_ber": (1e-30, 0.4),
    "max_ber_outage": (1e-12, 0.999),
    "min_rate_bps": (1e-3, 1e15),
    "cutoff_m": (1e-3, 1e30),
    "max_rate_outage": (1e-12, 0.999),
}
"""These ranges are wide enough for any radio, and narrow enough that every figure of a plan is finite."""
THERMAL_NOISE_DBM_PER_HZ = -174.0
LIGHT_M_PER_S = 299_792_458.0
_HIGHEST_QAM_BER = 1e-3


@dataclass(frozen=True)
class Scenario:
    """What a plan is made from. The defaults are the paper's Table 2."""

    carrier: Carrier
    """Its power is spread evenly, and its `snr_gap_db` raises every threshold."""
    center_hz: float = 3.5e9
    noise_dbm_per_hz: float | None = None
    """Give this or the carrier's `noise_w`. With neither, it is -174."""
    pathloss_exponent: float = 3.6
    shadowing_db: float = 5.0
    radius_m: float = 100.0
    target_ber: float = 1e-3
    max_ber_outage: float = 0.05
    """The highest chance that fading takes a served user's subcarrier over `target_ber`."""
    min_rate_bps: float = 1e5
    modulations: tuple[int, ...] = (64, 16, 4, 2)
    """Constellation sizes, in any order."""
    cutoff_m: float | None = None
    """No user at a greater shadowed distance is served. The default is the lowest modulation's reach."""
    max_rate_outage: float | None = None
    """In place of `cutoff_m`: the highest chance that a user on the cell's edge is beyond the cut-off."""

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InvalidInput(f"{name}: expected {low:g} to {high:g}, got {value}")
        self._check_carrier()
        self._check_modulations()
        if self.cutoff_m is not None and self.max_rate_outage is not None:
            raise InvalidInput("max_rate_outage: it sets the cut-off, so it cannot be given with cutoff_m")
        if self.cutoff_m is not None and self.cutoff_m < self.radius_m:
            raise InvalidInput(
                f"cutoff_m: expected at least radius_m ({self.radius_m:g}), got {self.cutoff_m}"
            )

    def _check_carrier(self) -> None:
        for name in ("link", "cqi_table", "widths", "subbands", "duty", "max_grants", "cces", "grid"):
            if getattr(self.carrier, name) != getattr(Carrier, name):
                raise InvalidInput(
                    f"carrier.{name}: does not apply to zones, which send uncoded QAM on equal subcarriers"
                )
        if self.carrier.noise_w is not None and self.noise_dbm_per_hz is not None:
            raise InvalidInput(
                "carrier.noise_w: it sets the noise, so it cannot be given with noise_dbm_per_hz"
            )

    def _check_modulations(self) -> None:
        given = list(self.modulations)
        if not given or len(set(given)) < len(given) or not set(given) <= set(MODULATIONS):
            known = ", ".join(map(str, MODULATIONS))
            raise InvalidInput(f"modulations: expected one or more of {known}, each once, got {given}")
        if max(given) > 2 and self.target_ber > _HIGHEST_QAM_BER:
            raise InvalidInput(
                f"target_ber: expected at most {_HIGHEST_QAM_BER}, above which the QAM thresholds "
                f"do not hold, got {self.target_ber}"
            )

    @property
    def shadowing(self) -> Shadowing:
        """The distribution of the users' shadowed distances."""
        return Shadowing(self.radius_m, self.shadowing_db * math.log(10) / (10 * self.pathloss_exponent))

    @property
    def fade_margin_db(self) -> float:
        """Rayleigh fading is deeper than this with the chance `max_ber_outage` (eq. 27)."""
        return -10 * math.log10(-math.log1p(-self.max_ber_outage))

    @property
    def edge_snr_db(self) -> float:
        """The mean SNR at `radius_m`, without shadowing (eq. 58)."""
        carrier = self.carrier
        if carrier.noise_w is not None:
            noise_dbw = 10 * math.log10(carrier.noise_w)
        else:
            density = THERMAL_NOISE_DBM_PER_HZ if self.noise_dbm_per_hz is None else self.noise_dbm_per_hz
            noise_dbw = density - 30 + 10 * math.log10(carrier.subcarrier_hz)
        return 10 * math.log10(carrier.even_power_w) + self.gain_db(self.radius_m) - noise_dbw

    def gain_db(self, distance_m: float) -> float:
        """The path gain: free space for a metre, at the top of the band, then `pathloss_exponent` (eq. 5)."""
        top_hz = self.center_hz + self.carrier.subcarriers * self.carrier.subcarrier_hz / 2
        at_one_metre_db = 20 * math.log10(LIGHT_M_PER_S / (4 * math.pi * top_hz))
        return at_one_metre_db - 10 * self.pathloss_exponent * math.log10(distance_m)

    def threshold_db(self, modulation: int) -> float:
        """The SNR at which a modulation has the target BER (eqs. 56 and 57), plus the carrier's gap."""
        if modulation == 2:
            snr = NormalDist().inv_cdf(self.target_ber) ** 2 / 2
        else:
            snr = (modulation - 1) * -math.log(5 * self.target_ber) / 1.6
        return 10 * math.log10(snr) + self.carrier.snr_gap_db

    def reach_m(self, modulation: int) -> float:
        """The shadowed distance up to which a modulation keeps the fade margin (eq. 26)."""
        spare_db = self.edge_snr_db - self.fade_margin_db - self.threshold_db(modulation)
        return self.radius_m * math.pow(10, spare_db / (10 * self.pathloss_exponent))

    def power_to_reach_w(self, distance_m: float) -> float:
        """The total power at which the lowest modulation reaches `distance_m`."""
        snr_db = self.edge_snr_db + self.gain_db(distance_m) - self.gain_db(self.radius_m)
        short_db = self.threshold_db(min(self.modulations)) + self.fade_margin_db - snr_db
        exponent = math.log10(self.carrier.power_w) + short_db / 10
        return math.pow(10, exponent) if exponent < 300 else math.inf

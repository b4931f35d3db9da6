"""Seeded random cells, for finding where a policy does badly."""

from typing import Any, TypeVar

import numpy as np

from slotwise import wire
from slotwise.radio.units import from_db
from slotwise_client.emulator.scenario import Scenario

_T = TypeVar("_T")
_Fields = dict[str, Any]
_SPEEDS_KMH = (0, 3, 3, 30, 120)
_DOPPLER_HZ_PER_KMH = 3.24  # At 3.5 GHz.
_PATTERNS = ("D", "D", "DDDSU", "DDDDDDDSUU")
_KINDS = ("full_buffer", "constant", "constant", "video", "voice", "xr", "bursts")
_SLOTS, _WARMUP_SLOTS = 1200, 480  # Time for link adaptation and the queues to settle.


def random_cell(seed: int, number: int) -> Scenario:
    """Cell `number` of the seed's series. Its description says what it is like.

    The load is the sum of the users' demands, each over a rough estimate of what the whole carrier would
    give that user with no help from fading. A good scheduler can carry somewhat more than 1.
    """
    rng = np.random.default_rng([seed, number])
    link = _pick(rng, "shannon", "cqi", "mcs", "mcs", "lte")
    carrier, speed_kmh = _carrier(rng, link), _pick(rng, *_SPEEDS_KMH)
    if link in ("mcs", "lte"):
        carrier |= control_channel([seed, number])
    resolved = wire.Carrier.parse(carrier)
    slot_s, window = resolved.default_slot_s, _pick(rng, 40, 100, 133, 200)
    users, load = round(3 * 20 ** rng.random()), rng.uniform(0.05, 1.2)
    middle_db, spread_db = rng.uniform(8, 22), _pick(rng, 0, 4, 8)
    levels_db = (middle_db + spread_db * rng.standard_normal(16)).clip(-3, 35).round(1)
    pattern = _pick(rng, *_PATTERNS) if "nr" in carrier else "D"
    fields = _link_parts(rng, link, speed_kmh) | {"tdd": {"pattern": pattern}}

    band = resolved.resolve()
    bits = np.log2(1 + from_db(levels_db - (2 if link == "shannon" else 5)))
    if link != "shannon":
        bits = 0.9 * bits.clip(max=band.cqi.efficiency[-1])
    downlink = (pattern.count("D") + pattern.count("S") / 2) / len(pattern)
    cell_bps = band.total_width * band.subcarrier_hz * band.duty * downlink / (1 / bits).mean()
    classes = _classes(rng, load * cell_bps / users, slot_s, window)

    kinds = "+".join(each["traffic"]["kind"] + ("*" if "delay_budget_s" in each else "") for each in classes)
    unit = carrier["nr"]["unit"] if "nr" in carrier else "unit"
    description = (
        f"{link}, {band.subcarriers} {unit}s, {pattern}, {users} users, {kinds}, load {load:.2f}, "
        f"{middle_db:.0f}±{spread_db} dB, {speed_kmh} km/h, window {window}"
    )
    if "cces" in carrier:
        description += f", {carrier['cces']} CCEs"
    return Scenario.parse(
        fields
        | {"name": f"random-{seed}-{number}", "description": description, "carrier": carrier}
        | {"users": users, "classes": classes, "population": {"mean_sinr_db": levels_db.tolist()}}
        | {"window_slots": window, "slots": _SLOTS, "warmup_slots": _WARMUP_SLOTS}
    )


def control_channel(seed: list[int]) -> _Fields:
    """A carrier's `cces` in one cell of three. Its random stream is its own, so it changes no other draw."""
    rng = np.random.default_rng([*seed, 1])
    return {"cces": _pick(rng, 8, 16, 32)} if rng.random() < 1 / 3 else {}


def _carrier(rng: np.random.Generator, link: str) -> _Fields:
    if link == "shannon":
        return {"subcarriers": _pick(rng, 12, 25, 50, 100), "subcarrier_hz": 180e3, "power_w": 20}
    if link == "lte":
        return {"lte": {"prbs": _pick(rng, 15, 25, 50, 100)}, "power_w": 20}
    bandwidth_hz, spacing_hz = _pick(
        rng, (10e6, 15e3), (10e6, 30e3), (20e6, 30e3), (20e6, 30e3), (100e6, 30e3)
    )
    unit = _pick(rng, "rbg", "prb") if bandwidth_hz < 100e6 else "rbg"
    nr = {"bandwidth_hz": bandwidth_hz, "spacing_hz": spacing_hz, "unit": unit, "data_symbols": 12}
    carrier = {"nr": nr, "link": link, "cqi_table": _pick(rng, 1, 2), "power_w": 20}
    limits: list[_Fields] = [{}, {}, {"max_grants": 8}, {"equal_power": True}]
    return carrier | _pick(rng, *limits)


def _link_parts(rng: np.random.Generator, link: str, speed_kmh: int) -> _Fields:
    """The scenario's fading and feedback.

    Only the links with an outer loop get late reports. On the others, late reports would make every policy
    fail alike.
    """
    fading: _Fields = {"kind": "none"}
    if speed_kmh:
        spread_s = _pick(rng, 30e-9, 300e-9, 1e-6)
        fading = {
            "kind": "correlated",
            "doppler_hz": speed_kmh * _DOPPLER_HZ_PER_KMH,
            "delay_spread_s": spread_s,
        }
    feedback: _Fields = {
        "report": "sinr" if link == "shannon" else "cqi",
        "mean_sinr": _pick(rng, True, False),
    }
    if link in ("mcs", "lte"):
        feedback |= {"delay_slots": _pick(rng, 0, 4, 8), "period_slots": _pick(rng, 1, 10, 20)}
        feedback |= _pick(rng, {}, {"subbands": 1})
    return {"fading": fading, "feedback": feedback}


def _classes(rng: np.random.Generator, mean_bps: float, slot_s: float, window: int) -> list[_Fields]:
    """One to three classes of users, in equal shares. If there are several, the last may be best effort."""
    sizes = np.exp(rng.uniform(0, 2.5, _pick(rng, 1, 1, 2, 3)))
    classes: list[_Fields] = []
    for index, size in enumerate(sizes / sizes.mean()):
        kind = _pick(rng, *_KINDS)
        fields: _Fields = {"demand_bps": float(round(size * mean_bps)), "traffic": {"kind": kind}}
        if kind == "bursts":
            fields["traffic"]["frames_per_s"] = 100
        if kind in ("voice", "xr") or (kind != "full_buffer" and rng.random() < 0.4):
            fields["delay_budget_s"] = slot_s * min(_pick(rng, 30, 60, 100), window)
            fields["traffic"]["discard_late"] = _pick(rng, True, False)
        if index and index == len(sizes) - 1 and rng.random() < 0.25:
            fields = {"traffic": {"kind": "full_buffer"}}
        classes.append(fields | {"name": f"class-{index}"})
    return classes


def _pick(rng: np.random.Generator, *choices: _T) -> _T:
    return choices[rng.integers(len(choices))]

"""Turns a measured trace into a scenario and a channel that the emulator can play."""

from dataclasses import dataclass, field, replace

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.csi import Csi
from slotwise.files.logs import Log
from slotwise.files.trace import Trace
from slotwise.numeric import Floats
from slotwise_client.channel.replay import ReplayedCsi, ReplayedLevels, Timeline
from slotwise_client.channel.source import Channel, FadedChannel
from slotwise_client.emulator.channels import ChannelMaker, Seed, fading_of, random_stream, simulated_channel
from slotwise_client.emulator.roster import RosterMaker, simulated_roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.traffic import TrafficMaker, simulated_traffic

_LOAD = 0.9
_LOW_QUANTILE = 0.1
_SNAPSHOTS = 200
_SHORTEST_CSI_RUN = 200
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples spread evenly, however many are taken.


@dataclass(frozen=True)
class Setting:
    """Everything that a comparison keeps the same for every policy."""

    scenario: Scenario
    channel: ChannelMaker = simulated_channel
    trace: Trace | None = None
    notes: list[str] = field(default_factory=list)
    """Assumptions and caveats to print with the results."""
    traffic: TrafficMaker = simulated_traffic
    roster: RosterMaker = simulated_roster

    @property
    def drops(self) -> int:
        """The default number of drops.

        For CSI it is 1, because one drop already plays the whole recording.
        """
        return 1 if self.trace is not None and isinstance(self.trace.content, Csi) else 8


def scenario_for(trace: Trace, slots: int | None = None) -> Scenario:
    """A cell to play the trace in. Its users have no demand: `with_fitted_demand` gives them one."""
    name = "".join(filter(str.isprintable, trace.path.name))[:128] or "trace"
    # The trace replaces the population. This placeholder is chosen because it needs no `noise_w`.
    shared = {"name": name, "classes": [{}], "population": {"mean_sinr_db": [0.0]}}
    if isinstance(trace.content, Log):
        carrier = {"subcarriers": 100, "subcarrier_hz": 180_000, "power_w": 20}
        return Scenario.parse(shared | _lengths(slots or 700, 133) | {"carrier": carrier, "users": 24})
    recorded, users, subcarriers = trace.content.sinr_db.shape
    carrier = {"subcarriers": subcarriers, "subcarrier_hz": 312_500, "power_w": 1}
    timing = _lengths(slots or max(recorded, _SHORTEST_CSI_RUN), 40) | {"slot_s": 0.001}
    return Scenario.parse(
        shared | timing | {"carrier": carrier, "users": users, "feedback": {"mean_sinr": False}}
    )


def _lengths(slots: int, window_slots: int) -> dict[str, int]:
    """The scenario's lengths, with the window cut to half of a short run."""
    return {"slots": slots, "window_slots": min(window_slots, max(slots // 2, 1))}


def replay(trace: Trace, scenario: Scenario, interval_s: float | None = None) -> Setting:
    """Use the trace in place of the scenario's population. `interval_s` is for a log with no timestamps."""
    content = trace.content
    if interval_s is not None and (isinstance(content, Csi) or content.time_s is not None):
        raise InvalidInput(
            f"--interval-s applies only to a log with no timestamps, which {trace.path} is not"
        )
    if interval_s is not None and not 1e-6 <= interval_s <= 1e6:
        raise InvalidInput(f"--interval-s: expected 1e-6 to 1e6, got {interval_s:g}")
    if isinstance(content, Csi):
        channel, how = _csi_channel(content, scenario)
    else:
        # A CQI already includes the carrier's SNR gap and the emulator's SINR does not, so add the gap back.
        gap_db = scenario.carrier.snr_gap_db if content.quantity == "cqi" else 0.0
        channel, how = _log_channel(content, trace.mean_sinr_db + gap_db, interval_s or scenario.seconds)
    facts = trace.summary()
    source = "the file's values" if facts["column"] is None else repr(facts["column"])
    read = (
        f"Read {facts['quantity']} from {source}: {facts['samples']:,} samples, {facts['missing']:,} missing."
    )
    notes = [f"{note[0].upper()}{note[1:]}." for note in trace.notes]
    return Setting(scenario, channel, trace, [read, *notes, how])


def replaced_by(trace: Trace) -> tuple[str, ...]:
    """The parts of a scenario that have no effect on this trace's replay."""
    if isinstance(trace.content, Csi):
        return "population", "mobility", "fading"
    return "population", "mobility"


def _csi_channel(csi: Csi, scenario: Scenario) -> tuple[ChannelMaker, str]:
    band = scenario.carrier.resolve()
    sinr, subcarriers = csi.sinr(), band.subcarriers
    measured = sinr.shape[2]
    if measured != subcarriers:
        if scenario.carrier.subcarriers is not None:
            raise InvalidInput(
                f"the trace has {measured} subcarriers, and the scenario's carrier {subcarriers}"
            )
        sinr = sinr[
            :, :, ((np.cumsum(band.width) - band.width / 2) / band.total_width * measured).astype(int)
        ]

    def channel(scenario: Scenario, rows: int, seed: Seed) -> Channel:
        return ReplayedCsi(sinr, rows, float(np.sum(seed, dtype=float)) * _GOLDEN_RATIO % 1)

    how = f"The file's {len(sinr):,} slots play in a loop; drops differ only in where they start."
    if measured != subcarriers:
        how += f" Its {measured} subcarriers are stretched over the carrier."
    if scenario.users > sinr.shape[1]:
        how += f" Users past its {sinr.shape[1]} are the same ones at other times."
    return channel, how


def _log_channel(log: Log, level_db: Floats, interval_s: float) -> tuple[ChannelMaker, str]:
    order = np.argsort(log.user, kind="stable")
    series = [
        (
            np.arange(len(rows), dtype=float) * interval_s if log.time_s is None else log.time_s[rows],
            level_db[rows],
        )
        for rows in np.split(order, np.flatnonzero(np.diff(log.user[order])) + 1)
    ]
    timeline = Timeline(series)

    def channel(scenario: Scenario, rows: int, seed: Seed) -> Channel:
        levels = ReplayedLevels(timeline, rows, scenario.seconds, random_stream(seed, "levels"))
        return FadedChannel(levels, fading_of(scenario, rows, seed))

    pace = f"one sample every {interval_s:g} s (--interval-s)" if log.time_s is None else "by its timestamps"
    how = f"Each user's mean SINR follows the log from a random moment, {pace}. Fast fading is simulated."
    return channel, how


def with_fitted_demand(setting: Setting) -> Setting:
    """Give every user a demand that is hard to meet but within reach, found without running any policy.

    A user that gets only its best 1/K of the subcarriers has some mean efficiency on them. Sharing the band
    in inverse proportion to those efficiencies gives all K users one rate. The demand is 90% of the
    rate that is reached in nine slots out of ten.
    """
    scenario, band = setting.scenario, setting.scenario.carrier.resolve()
    users = max(scenario.users, 1)
    best = -(-band.subcarriers // users)
    snapshots = (setting.channel(scenario, users, seed).step().sinr for seed in range(_SNAPSHOTS))
    sinr = np.array([np.sort(each)[:, -best:].astype(float) for each in snapshots])
    efficiency = np.log2(1 + sinr / band.gap).mean(axis=2)
    if band.link != "shannon":
        efficiency = efficiency.clip(max=band.cqi.efficiency[-1])
    common_bps = band.total_width * band.subcarrier_hz * band.duty / (1 / efficiency.clip(1e-6)).sum(axis=1)
    demand_bps = float(f"{_LOAD * np.quantile(common_bps, _LOW_QUANTILE):.3g}")
    note = (
        f"The trace has no demands, so each user asks for {demand_bps / 1e6:.3g} Mbit/s: {_LOAD:.0%} of an "
        "estimate of the most that all could have in nine slots of ten (`run --demand-bps` sets another)."
    )
    return replace(setting, scenario=scenario.with_demand(demand_bps), notes=[*setting.notes, note])

"""A comparison's summary as words and rows of text, which the terminal and the page both show."""

from collections.abc import Mapping, Sequence
from typing import Any

Summary = dict[str, Any]

# A figure's key, its label, its scale and its decimals.
_ROWS = (
    ("outage", "Outage, %", 100, 2),
    ("parked", "  of which parked", 100, 2),
    ("satisfied", "Users satisfied, %", 100, 1),
    ("utility", "Utility", 1, 2),
    ("throughput_bps", "Goodput, Mbit/s", 1e-6, 1),
    ("spectral_efficiency", "Spectral efficiency, bit/s/Hz", 1, 2),
    ("user_rate_p5_bps", "5th percentile user, Mbit/s", 1e-6, 3),
    ("jain_index", "Jain's index", 1, 3),
    ("blocking", "Calls blocked, %", 100, 1),
    ("block_errors", "Blocks failed (BLER), %", 100, 2),
    ("grants_per_slot", "Grants a slot", 1, 2),
    ("lost_dcis", "DCIs lost, %", 100, 2),
    ("late_packets", "Packets late, %", 100, 2),
    ("queue_loss", "Lost at full queues, %", 100, 2),
    ("queue_delay_s", "Wait in the queue, ms", 1e3, 1),
    ("packets_per_s", "Packets delivered a second", 1, 0),
    ("packet_delay_s", "Mean packet delay, ms", 1e3, 1),
    ("packet_delay_p50_s", "Packet delay p50, ms", 1e3, 1),
    ("packet_delay_p95_s", "Packet delay p95, ms", 1e3, 1),
    ("packet_delay_p99_s", "Packet delay p99, ms", 1e3, 1),
)
LABELS = {key: (label.strip(), scale, decimals) for key, label, scale, decimals in _ROWS}
_CLASS_COLUMNS = (
    ("outage", "Outage, %", 100, 2),
    ("satisfied", "Satisfied, %", 100, 1),
    ("late_packets", "Late, %", 100, 2),
    ("user_rate_bps", "Mbit/s a user", 1e-6, 2),
    ("packet_delay_s", "Delay, ms", 1e3, 1),
    ("packet_delay_p99_s", "p99, ms", 1e3, 1),
)
_PAIRED_COLUMNS = (
    ("outage", "Outage, %", 100, 1),
    ("outage_over_best_rival", "Less the best rival's", 100, 1),
    ("throughput_bps", "Goodput, Mbit/s", 1e-6, 1),
)
_LATENCIES = (("round_trip_us", "Round trip"), ("solve_us", "Solve"))


def heading(summary: Summary) -> str:
    drops = f"{summary['drops']} drop{'' if summary['drops'] == 1 else 's'}"
    band = f"{summary['prbs']} PRBs" if summary["prbs"] else f"{summary['subcarriers']} subcarriers"
    return f"{summary['scenario']}: {summary['users']} users on {band}, {drops} of {summary['slots']:,} slots"


def footnotes(summary: Summary) -> list[str]:
    late = " (with a delay budget: too many of its packets were late)" if summary["deadline_s"] else ""
    scoring = (
        f"Outage is the share of time that a flow got less than its demand over the last "
        f"{summary['window_slots'] * summary['slot_s'] * 1e3:g} ms{late}, or was parked (set aside by the policy); "
        f"the target is {summary['max_outage'] * 100:g}%. Every policy had the same channels."
    )
    if summary["drops"] > 1:
        scoring += " ± is the 95% interval over drops."
    return [*summary["notes"], scoring]


def _main_rows(summary: Summary, policies: Sequence[Mapping[str, Any]], ending: str = "") -> list[list[str]]:
    hidden = {"parked"} if not any(each["parked"]["mean"] for each in summary["policies"].values()) else set()
    # A best-effort user's utility is its rate, which would swamp the others' utilities.
    if not all(summary["demand_bps"].values()):
        hidden.add("utility")
    return [
        [label, *(with_interval(each.get(key + ending), scale, decimals) for each in policies)]
        for key, label, scale, decimals in _ROWS
        if key not in hidden and any(key + ending in each for each in policies)
    ]


def differences(summary: Summary) -> dict[str, list[list[str]]]:
    """The table of the paired differences from the baseline, by its title. With one policy there is none."""
    *others, baseline = summary["policies"]
    lines = _main_rows(summary, [summary["policies"][label] for label in others], "_over_baseline")
    return {f"Difference from {baseline}, on the same drops": [["", *others], *lines]} if others else {}


def rows(summary: Summary) -> list[list[str]]:
    """The rows of the full table. Each has a label, and then a value for each policy."""
    policies = list(summary["policies"].values())
    table = _main_rows(summary, policies)
    if "offered_calls" in policies[0]:
        table.append(["Calls offered", *(f"{each['offered_calls']:,}" for each in policies)])
        table.append(["Users in the cell", *(with_interval(each["mean_users"], 1, 1) for each in policies)])
    for bounds in summary["slices"]:
        label = (
            f"Slice {bounds['id']} ({bounds['min_share'] * 100:g}–{bounds['max_share'] * 100:g}), % of band"
        )
        table.append(
            [label, *(with_interval(each["slice_shares"][bounds["id"]], 100, 1) for each in policies)]
        )
    for key, label in _LATENCIES:
        for rank in policies[0][key] if key == "round_trip_us" else ("p50", "p99"):
            times = (each[key][rank] for each in policies)
            table.append([f"{label} {rank}, µs", *("" if time is None else f"{time:,.0f}" for time in times)])
    return table


def class_tables(summary: Summary) -> dict[str, list[list[str]]]:
    """A table for each class, or for each of its flows as CLASS/FLOW, if the scenario has several."""
    classes = {label: each.get("classes", {}) for label, each in summary["policies"].items()}
    return {
        name: _by_policy({label: each.get(name, {}) for label, each in classes.items()}, _CLASS_COLUMNS)
        for name in summary["demand_bps"]
        if any(name in each for each in classes.values())
    }


def paired_table(summary: Summary) -> list[list[str]]:
    """The main figures of a summary that has the differences from the best rival."""
    return _by_policy(summary["policies"], _PAIRED_COLUMNS)


def _by_policy(figures: Mapping[str, Any], columns: Sequence[tuple[str, str, float, int]]) -> list[list[str]]:
    """A line of headings, and then a line for each policy. A column that no policy has is left out."""
    columns = [column for column in columns if any(column[0] in each for each in figures.values())]
    lines = [
        [label, *(with_interval(each.get(key), scale, decimals) for key, _, scale, decimals in columns)]
        for label, each in figures.items()
    ]
    return [["", *(column[1] for column in columns)], *lines]


def with_interval(figure: dict[str, Any] | None, scale: float, decimals: int) -> str:
    if figure is None:
        return ""
    mean = f"{figure['mean'] * scale:.{decimals}f}"
    return mean if figure["half_width"] is None else f"{mean} ± {figure['half_width'] * scale:.{decimals}f}"

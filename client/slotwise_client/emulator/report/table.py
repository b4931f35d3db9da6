"""A comparison's summary as words and rows of text, which the terminal and the page both show."""

from collections.abc import Container
from typing import Any

Summary = dict[str, Any]

# A figure's key, its label, its scale and its decimals.
_ROWS = (
    ("outage", "Outage, %", 100, 2),
    ("parked", "  of which parked", 100, 2),
    ("outage_over_baseline", "  less the last column's", 100, 2),
    ("utility", "Utility", 1, 2),
    ("throughput_bps", "Goodput, Mbit/s", 1e-6, 1),
    ("blocking", "Calls blocked, %", 100, 1),
    ("block_errors", "Blocks failed (BLER), %", 100, 2),
    ("late_packets", "Packets late, %", 100, 2),
    ("queue_loss", "Lost at full queues, %", 100, 2),
    ("queue_delay_s", "Wait in the queue, ms", 1e3, 1),
    ("packets_per_s", "Packets delivered a second", 1, 0),
    ("packet_delay_s", "Their delay, ms", 1e3, 1),
)
_LATENCIES = (("round_trip_us", "Round trip"), ("solve_us", "Solve"))


def heading(summary: Summary) -> str:
    drops = f"{summary['drops']} drop{'' if summary['drops'] == 1 else 's'}"
    band = f"{summary['prbs']} PRBs" if summary["prbs"] else f"{summary['subcarriers']} subcarriers"
    return f"{summary['scenario']}: {summary['users']} users on {band}, {drops} of {summary['slots']:,} slots"


def footnotes(summary: Summary) -> list[str]:
    late = " (with a delay budget: too many of its packets were late)" if summary["deadline_s"] else ""
    scoring = (
        f"Outage is the share of time that a user got less than its demand over the last "
        f"{summary['window_slots'] * summary['slot_s'] * 1e3:g} ms{late}, or was parked (set aside by the policy); "
        f"the target is {summary['max_outage'] * 100:g}%. Every policy had the same channels."
    )
    if summary["drops"] > 1:
        scoring += " ± is the 95% interval over drops."
    return [*summary["notes"], scoring]


def main_rows(summary: Summary, keys: Container[str]) -> list[list[str]]:
    return [
        [label, *(_with_interval(each.get(key), scale, decimals) for each in summary["policies"].values())]
        for key, label, scale, decimals in _ROWS
        if key in keys
    ]


def rows(summary: Summary) -> list[list[str]]:
    """The rows of the full table. Each has a label, and then a value for each policy."""
    policies = list(summary["policies"].values())
    hidden = {"parked"} if not any(each["parked"]["mean"] for each in policies) else set()
    # A best-effort user's utility is its rate, which would swamp the others' utilities.
    if not all(summary["demand_bps"].values()):
        hidden.add("utility")
    table = main_rows(summary, policies[0].keys() - hidden)
    if "offered_calls" in policies[0]:
        table.append(["Calls offered", *(f"{each['offered_calls']:,}" for each in policies)])
        table.append(["Users in the cell", *(_with_interval(each["mean_users"], 1, 1) for each in policies)])
    for bounds in summary["slices"]:
        label = (
            f"Slice {bounds['id']} ({bounds['min_share'] * 100:g}–{bounds['max_share'] * 100:g}), % of band"
        )
        table.append(
            [label, *(_with_interval(each["slice_shares"][bounds["id"]], 100, 1) for each in policies)]
        )
    judged = [
        name for name, demand in summary["demand_bps"].items() if demand or name in summary["deadline_s"]
    ]
    for name in judged if len(summary["demand_bps"]) > 1 else ():
        shares = (each["class_outage"].get(name) for each in policies)
        table.append(
            [f"Outage of {name}, %", *("" if share is None else f"{share * 100:.2f}" for share in shares)]
        )
    for key, label in _LATENCIES:
        for rank in policies[0][key] if key == "round_trip_us" else ("p50", "p99"):
            times = (each[key][rank] for each in policies)
            table.append([f"{label} {rank}, µs", *("" if time is None else f"{time:,.0f}" for time in times)])
    return table


def _with_interval(figure: dict[str, Any] | None, scale: float, decimals: int) -> str:
    if figure is None:
        return ""
    mean = f"{figure['mean'] * scale:.{decimals}f}"
    return mean if figure["half_width"] is None else f"{mean} ± {figure['half_width'] * scale:.{decimals}f}"

"""Compares the paper's rounding to whole slots with ours, and draws the map of one frame."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from slotwise.zones import map_frame
from slotwise.zones.frame import FRAME_SYMBOLS
from slotwise_client.emulator.zones import modulation_name
from slotwise_client.studies.shadowed_distance.baselines import RoundedFrame, paper_rounding
from slotwise_client.studies.shadowed_distance.setting import PAPER, PLAN, draw
from slotwise_client.studies.study import Study

_USER_COUNTS = (10, 100, 300, 500, PLAN.max_users)
_MAPPED_USERS = 40


def both_roundings(users: int, drops: int, seed: int) -> list[dict[str, Any]]:
    outcomes: dict[str, list[RoundedFrame]] = {"paper": [], "ours": []}
    for distances_m in draw(drops, users, seed):
        zone = PLAN.zone_at(distances_m)
        frame = map_frame(PLAN, zone)
        overfilled = frame.slots.sum() > PAPER.carrier.subcarriers * FRAME_SYMBOLS
        outcomes["paper"].append(paper_rounding(PLAN, zone, FRAME_SYMBOLS))
        outcomes["ours"].append(RoundedFrame(overfilled, frame.rejected.sum(), frame.common_rate_bps))
    rows = []
    for name, frames in outcomes.items():
        overfilled, dropped, lowest_bps = np.transpose(frames)
        rows.append(
            {
                "users": users,
                "rounding": name,
                "frames_overfilled": overfilled.mean(),
                "frames_under_minimum": np.mean(lowest_bps < PAPER.min_rate_bps),
                "users_left_out": dropped.mean(),
                "lowest_kbps": lowest_bps.mean() / 1e3,
            }
        )
    return rows


def rounding(study: Study) -> None:
    cases = [{"users": users, "drops": study.size(500, 10_000), "seed": study.seed} for users in _USER_COUNTS]
    rows = [row for pair in study.drops("rounding", both_roundings, cases) for row in pair]
    study.table("rounding", "Rounding to whole slots: shares of frames, and means a frame", rows)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    figure.suptitle("The paper's rounding (eqs. 53 to 55) beside ours")
    panels = {
        "frames_overfilled": "Share of frames overfilled",
        "frames_under_minimum": "Share of frames with a rate under the minimum",
        "users_left_out": "Users in range left out, a frame",
    }
    for axes, (column, title) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for name, style in (("paper", "C1s--"), ("ours", "C0o-")):
            axes.plot(
                _USER_COUNTS, [row[column] for row in rows if row["rounding"] == name], style, label=name
            )
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel("Users")
        axes.legend()
    study.figure("rounding", figure)


def frame_map(study: Study) -> None:
    """Draw one frame. Each zone has a colour, and its users alternate between a light and a dark shade."""
    zone = PLAN.zone_at(np.sort(draw(1, _MAPPED_USERS, study.seed)[0]))
    frame = map_frame(PLAN, zone)
    picture = np.ones((PAPER.carrier.subcarriers * FRAME_SYMBOLS, 3))
    for user in np.flatnonzero(frame.served):
        colour = np.array(to_rgb(f"C{zone[user] - 1}"))
        picture[frame.first_slot[user] :][: frame.slots[user]] = (1 + colour) / 2 if user % 2 else colour
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    axes = figure.subplots()
    grid = picture.reshape(-1, FRAME_SYMBOLS, 3).swapaxes(0, 1)
    axes.imshow(grid, origin="lower", aspect="auto", interpolation="nearest")
    served, rate_kbps = frame.served.sum(), frame.common_rate_bps / 1e3
    title = f"One frame: {served} of {_MAPPED_USERS} users served, at {rate_kbps:,.0f} kbit/s"
    axes.set(title=title, xlabel="Subcarrier", ylabel="Symbol")
    names = [modulation_name(ring.modulation) for ring in PLAN.zones]
    patches = [Patch(color=f"C{index}", label=name) for index, name in enumerate(names)]
    figure.legend(handles=patches, loc="outside right upper")
    study.figure("frame_map", figure)

"""Scheduling from shadowed distances: `client.zones`."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from slotwise.wire.zone_arrays import FrameArrays, FrameArraysRequest
from slotwise.wire.zones import Frame, FrameRequest, FrameUser, Plan, PlanRequest
from slotwise_client.sdk.transport import Transport, build, path_of


class Zones:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def plan(self, request: PlanRequest | Mapping[str, Any]) -> Plan:
        """A cell's modulation zones, and what it achieves on average."""
        return self._transport.call("POST", path_of("zones", "plan"), build(PlanRequest, request), Plan)

    def frame(
        self,
        plan: PlanRequest | Mapping[str, Any],
        users: Sequence[FrameUser | Mapping[str, Any]],
        *,
        frame_symbols: int | None = None,
    ) -> Frame:
        """Each user's modulation and run of slots.

        `plan` is the request that you would give to `Zones.plan`.
        """
        request = build(FrameRequest, {"plan": plan, "users": users, "frame_symbols": frame_symbols})
        return self._transport.call("POST", path_of("zones", "frame"), request, Frame)

    def frame_arrays(
        self,
        plan: PlanRequest | Mapping[str, Any],
        *,
        distance_m: ArrayLike | None = None,
        mean_gain_db: ArrayLike | None = None,
        zone: ArrayLike | None = None,
        demand_bps: ArrayLike | None = None,
        frame_symbols: int | None = None,
    ) -> FrameArrays:
        """Like `frame`, with arrays, for many users.

        Give one of `distance_m`, `mean_gain_db` and `zone`. The reply's arrays have the users in the same
        order.
        """
        reports = {"distance_m": distance_m, "mean_gain_db": mean_gain_db, "zone": zone}
        rest = {"plan": plan, "demand_bps": demand_bps, "frame_symbols": frame_symbols}
        request = build(FrameArraysRequest, reports | rest)
        return self._transport.call("POST", path_of("zones", "frame-arrays"), request, FrameArrays)

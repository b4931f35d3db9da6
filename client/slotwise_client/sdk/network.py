"""`client.network`, which plans several cells together.

An argument left as None takes the service's default.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.wire import network as wire
from slotwise_client.sdk.transport import Transport, build, path_of

_Fields = Mapping[str, Any]
_Matrix = NDArray[Any] | Sequence[Sequence[float]]


class Network:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def allocate(
        self,
        gain: _Matrix,
        users: Sequence[wire.NetworkUser | _Fields],
        *,
        method: str | None = None,
        margin: wire.Margin | _Fields | None = None,
        total_power_w: float | None = None,
        max_cell_power_w: float | Sequence[float] | NDArray[Any] | None = None,
        bandwidth_hz: float | None = None,
        subchannels: int | None = None,
        noise_w_per_hz: float | None = None,
    ) -> wire.NetworkPlan:
        """Each cell's power, and each user's subchannels, power and outage. `gain` is users × cells."""
        fields = {
            "gain": gain,
            "users": users,
            "method": method,
            "margin": margin,
            "total_power_w": total_power_w,
            "max_cell_power_w": _listed(max_cell_power_w),
            "bandwidth_hz": bandwidth_hz,
            "subchannels": subchannels,
            "noise_w_per_hz": noise_w_per_hz,
        }
        request = build(wire.NetworkRequest, fields)
        return self._transport.call("POST", path_of("network", "allocate"), request, wire.NetworkPlan)

    def power_step(
        self,
        power_w: float,
        users: Sequence[wire.SinrReport | _Fields],
        *,
        margin: wire.Margin | _Fields | None = None,
        bandwidth_hz: float | None = None,
        max_power_w: float | None = None,
    ) -> wire.PowerStep:
        """One cell's next power, from the mean SINRs that its users measured at `power_w`."""
        options = {"margin": margin, "bandwidth_hz": bandwidth_hz, "max_power_w": max_power_w}
        request = build(wire.PowerStepRequest, {"power_w": power_w, "users": users, **options})
        return self._transport.call("POST", path_of("network", "power-step"), request, wire.PowerStep)

    def subchannels(
        self, users: Sequence[wire.RateReport | _Fields], *, subchannels: int | None = None
    ) -> wire.SubchannelCounts:
        """How many subchannels each user of one cell gets, from the mean and deviation of its rate on one
        subchannel.
        """
        request = build(wire.SubchannelsRequest, {"users": users, "subchannels": subchannels})
        return self._transport.call("POST", path_of("network", "subchannels"), request, wire.SubchannelCounts)

    def hopping(
        self,
        cell: int,
        subchannels: Sequence[int] | NDArray[Any],
        *,
        first_hop: int = 0,
        hops: int | None = None,
    ) -> NDArray[np.int32]:
        """The user on each subcarrier in each hop, as hops × subcarriers.

        `subchannels` has each user's count.
        """
        fields = {"cell": cell, "subchannels": _listed(subchannels), "first_hop": first_hop, "hops": hops}
        request = build(wire.HoppingRequest, fields)
        return self._transport.call("POST", path_of("network", "hopping"), request, wire.HoppingPattern).owner


def _listed(values: object) -> object:
    return values.tolist() if isinstance(values, np.ndarray) else values

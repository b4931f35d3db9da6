"""Slotwise in a Sionna SYS loop, in place of its scheduler, link adaptation and power control.

It needs the `sionna` extra.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

import slotwise
from slotwise import wire
from slotwise.wire.arguments import Fields
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.sdk.transport import build

__all__ = ["Decision", "SlotwiseScheduler"]

_SUBCARRIERS_PER_PRB = 12
_SOUNDING_PRBS = 4  # Of an uplink subband. Finer reports make the allocator's search slower.
_LOWEST_MCS = {"downlink": {1: 3, 2: 2}, "uplink": {1: 3}}
"""For each MCS table. Sionna has no error curves below these, and fails every such block.

Its PUSCH curves for table 2 do not fit that table's code rates, so the uplink does not take it.
"""
_HIGHEST_UPLINK_MCS = 27  # Nor has it a PUSCH curve above this.


class Decision(NamedTuple):
    """One slot, for `PHYAbstraction(mcs_index, sinr=sinr * power, mcs_category=1)`, or 0 on the uplink."""

    is_scheduled: torch.Tensor
    """As `PFSchedulerSUMIMO` gives it: [..., num_ofdm_sym, num_freq_res, num_ut, num_streams_per_ut]."""
    mcs_index: torch.Tensor
    """[..., num_ut]. 0 for a user with no grant."""
    power: torch.Tensor
    """The shape of `is_scheduled`: the factor on the power at which `sinr` was given, and 0 where not scheduled."""


class SlotwiseScheduler:
    """A cell for each element of the batch. Each call is the next slot.

    The downlink is scheduled by resource block groups, and the uplink by one run of PRBs a user.

    The first five arguments are those of `PFSchedulerSUMIMO`; `freq_res` says what `num_freq_res` counts.
    `users` has the API's fields for each user, such as `demand_bps`, without the id. `settings` are a cell's:
    `policy` (here `proportional_fair` by default), `target_bler`, `window_slots` and so on. The cells run in this
    process, or with `client` in its service, where they are named `cell_prefix` and then -0, -1 and so on.
    """

    def __init__(
        self,
        num_ut: int,
        num_freq_res: int,
        num_ofdm_sym: int,
        batch_size: int | Sequence[int] | None = None,
        num_streams_per_ut: int = 1,
        *,
        freq_res: Literal["subcarrier", "prb"] = "subcarrier",
        direction: Literal["downlink", "uplink"] = "downlink",
        subcarrier_spacing: float = 30e3,
        mcs_table_index: int = 1,
        equal_power: bool = True,
        users: Sequence[Fields] | None = None,
        client: Client | None = None,
        cell_prefix: str = "sionna",
        **settings: Any,
    ) -> None:
        per_prb = {"subcarrier": _SUBCARRIERS_PER_PRB, "prb": 1}.get(freq_res)
        if per_prb is None:
            raise InvalidRequest(f"freq_res: expected 'subcarrier' or 'prb', got {freq_res!r}")
        if num_freq_res % per_prb:
            raise InvalidRequest(f"num_freq_res: expected whole PRBs of 12 subcarriers, got {num_freq_res}")
        if direction not in _LOWEST_MCS:
            raise InvalidRequest(f"direction: expected 'downlink' or 'uplink', got {direction!r}")
        if mcs_table_index not in _LOWEST_MCS[direction]:
            tables = " or ".join(map(str, _LOWEST_MCS[direction]))
            raise InvalidRequest(
                f"mcs_table_index: expected {tables} on the {direction}, got {mcs_table_index}"
            )
        if direction == "uplink" and not equal_power:
            raise InvalidRequest(
                "equal_power: applies only to the downlink, as each handset has its own power"
            )
        if users is not None and len(users) != num_ut:
            raise InvalidRequest(f"users: expected {num_ut}, got {len(users)}")
        nr = {
            "prbs": num_freq_res // per_prb,
            "spacing_hz": subcarrier_spacing,
            "unit": "prb" if direction == "uplink" else "rbg",
            "data_symbols": num_ofdm_sym,
            "dmrs_res": 0,  # Sionna counts every scheduled element as data.
        }
        fields = (
            {"direction": direction} if direction == "uplink" else {"power_w": 1, "equal_power": equal_power}
        )
        carrier = build(wire.Carrier, {"nr": nr, "link": "mcs", "cqi_table": mcs_table_index, **fields})
        self._unit_size = carrier.resolve().width.astype(int) * per_prb
        self._subband_units = _SOUNDING_PRBS if direction == "uplink" else 1
        self._batch = (batch_size,) if isinstance(batch_size, int) else tuple(batch_size or ())
        self._grid = (num_ofdm_sym, num_freq_res, num_ut, num_streams_per_ut)
        self._lowest_mcs = _LOWEST_MCS[direction][mcs_table_index]
        self._ids = [str(user) for user in range(num_ut)]
        self._slot = 0

        roster = [{**user, "id": name} for name, user in zip(self._ids, users or [{}] * num_ut, strict=True)]
        if direction == "uplink":
            for user in roster:
                if user.get("max_mcs") in (None, _HIGHEST_UPLINK_MCS + 1):
                    user["max_mcs"] = _HIGHEST_UPLINK_MCS
        settings = {"policy": "proportional_fair"} | settings
        self.cells: list[Any] = []
        """In the batch's order, for their `stats()`. A user's id is its index."""
        for index in range(math.prod(self._batch)):
            if client is None:
                self.cells.append(slotwise.Scheduler(carrier, roster, **settings))
            else:
                self.cells.append(client.put_cell(f"{cell_prefix}-{index}", carrier, roster, **settings))
                self.cells[-1].reset()

    def __call__(
        self,
        harq_feedback: torch.Tensor | None = None,
        *,
        sinr: torch.Tensor | None = None,
        cqi: torch.Tensor | None = None,
        backlog_bytes: torch.Tensor | None = None,
        headroom_db: torch.Tensor | None = None,
    ) -> Decision:
        """Schedule the next slot from one of `sinr` and `cqi`.

        `harq_feedback`, [..., num_ut], is what `PHYAbstraction` gave for the slot before. `sinr` is linear, at
        an even spread of the power, in the shape of `is_scheduled`. `cqi` is [..., subbands, num_ut].
        `backlog_bytes` is [..., num_ut], and without it the buffers are full.

        The uplink takes no `cqi`. Its `sinr` is at the power that a handset gives a grant of one PRB, and
        `headroom_db`, [..., num_ut], is its limit over that power. Without it there is no limit.
        """
        symbols, _, num_ut, streams = self._grid
        if sinr is not None and cqi is None:
            given, form, channel = sinr, "sinr", self._by_unit(self._by_cell("sinr", sinr, self._grid))
        elif cqi is not None and sinr is None:
            given, form = cqi, "cqi"
            channel = self._by_cell("cqi", cqi, (*cqi.shape[-2:-1], num_ut)).swapaxes(1, 2)
        else:
            raise InvalidRequest("expected exactly one of sinr and cqi")
        acks = None if harq_feedback is None else self._by_cell("harq_feedback", harq_feedback, (num_ut,))
        queued = None if backlog_bytes is None else self._by_cell("backlog_bytes", backlog_bytes, (num_ut,))
        headroom = None if headroom_db is None else self._by_cell("headroom_db", headroom_db, (num_ut,))

        mcs = np.zeros((len(self.cells), num_ut), np.int32)
        power = np.zeros((len(self.cells), len(self._unit_size), num_ut), np.float32)
        for index, cell in enumerate(self.cells):
            reply = cell.slot(
                self._slot,
                self._ids,
                feedback=None if acks is None else self._feedback(acks[index]),
                backlog_bytes=None if queued is None else queued[index],
                headroom_db=None if headroom is None else headroom[index],
                rank=None if streams == 1 else [streams] * num_ut,
                **{form: channel[index]},
            )
            for grant in reply.grants:
                user = int(grant.user)
                mcs[index, user] = max(grant.mcs, self._lowest_mcs)
                power[index, reply.owner == user, user] = 10 ** (grant.power_offset_db / 10)
        self._slot += 1

        spread = torch.from_numpy(power.repeat(self._unit_size, axis=1)).to(given.device)
        spread = spread.reshape(*self._batch, 1, -1, num_ut, 1)
        shape = (*self._batch, symbols, -1, num_ut, streams)
        mcs_index = torch.from_numpy(mcs).to(given.device).reshape(*self._batch, num_ut)
        return Decision((spread > 0).expand(shape), mcs_index, spread.expand(shape))

    def _by_cell(self, name: str, tensor: torch.Tensor, shape: tuple[int, ...]) -> NDArray[Any]:
        if tuple(tensor.shape) != self._batch + shape:
            raise InvalidRequest(
                f"{name}: expected the shape {[*self._batch, *shape]}, got {[*tensor.shape]}"
            )
        return np.reshape(tensor.detach().cpu().numpy(), (len(self.cells), *shape))

    def _by_unit(self, sinr: NDArray[Any]) -> NDArray[Any]:
        """[cell, user, unit]: the flat SINR with the same capacity as the elements of the unit's subband."""
        if not sinr.min(initial=0) >= 0:
            raise InvalidRequest(f"sinr: expected linear values of at least 0, got {sinr.min()}")
        starts = (np.cumsum(self._unit_size) - self._unit_size)[:: self._subband_units]
        nats = np.add.reduceat(np.log1p(sinr).mean(axis=(1, 4)), starts, axis=1)
        flat = np.expm1(nats.swapaxes(1, 2) / np.diff(starts, append=sinr.shape[2]))
        return np.asarray(flat.repeat(self._subband_units, axis=2)[..., : len(self._unit_size)])

    def _feedback(self, acks: NDArray[Any]) -> list[Fields]:
        """Sionna writes 1 for an ACK, 0 for a NACK and -1 for a user that was not scheduled."""
        return [
            {"user": user, "slot": self._slot - 1, "ack": ack == 1}
            for user, ack in zip(self._ids, acks.tolist(), strict=True)
            if ack >= 0 and self._slot
        ]

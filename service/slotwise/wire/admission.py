"""Admission's dry run on the wire."""

from pydantic import Field

from slotwise.cells.qos.admission import Forecast
from slotwise.radio.channel import HIGHEST_DB
from slotwise.wire.base import Message, NonNegative, Positive, Reply, UserId
from slotwise.wire.limits import Limits


class CapacityQuery(Message):
    demand_bps: Positive = Field(examples=[300000])
    """Of each new user, in bit/s."""
    weight: NonNegative | None = None
    """The default is that of the cell's users or the table's class with this demand, or else 1."""
    mean_sinr_db: float | None = Field(None, ge=-HIGHEST_DB, le=HIGHEST_DB)
    """Of each new user, in dB, if it is known. Admission itself never knows it."""
    slice: UserId | None = None
    """The id of the slice that they would join."""


class Capacity(Reply):
    """How many more users of a class a cell has room for."""

    id: str
    """The cell's id."""
    users: int
    """In the cell now."""
    demand_bps: float
    """Of each new user, in bit/s."""
    more_users: int
    """How many users of the class admission would let in, whether or not it is on."""
    max_outage: float
    """The cell's target."""
    predicted_outage: float
    """With the users that the cell has now."""
    outage_with_one_more: float
    """Predicted."""
    reason: str | None = None
    """Why not even one more fits."""
    assumptions: list[str]
    """What the prediction rests on."""

    @classmethod
    def of(cls, cell_id: str, forecast: Forecast, query: CapacityQuery, limits: Limits) -> "Capacity":
        most = limits.max_users - len(forecast.users)
        room = forecast.room(query.demand_bps, query.weight, query.mean_sinr_db, most, query.slice)
        return cls(
            id=cell_id,
            users=len(forecast.users),
            demand_bps=query.demand_bps,
            more_users=room.more_users,
            max_outage=forecast.max_outage,
            predicted_outage=room.outage,
            outage_with_one_more=room.outage_with_one_more,
            reason=room.refusal,
            assumptions=forecast.assumptions(),
        )

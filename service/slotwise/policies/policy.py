"""The interface that every policy implements."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from slotwise.allocation.slot import Allocation, Slot
from slotwise.policies.history import History

CONSTRAINTS = frozenset(
    {
        "backlog_bytes",
        "link",
        "equal_power",
        "mcs",
        "rank",
        "symbols",
        "reserved_prbs",
        "max_grants",
        "cces",
        "max_mcs",
        "uplink",
        "slices",
    }
)


class Policy(BaseModel):
    """A way to schedule. Its fields are its options, and its docstring's first paragraph describes it.

    The usual policy ranks: it overrides `prices` and, if it remembers, `record`. The kernel then makes the
    grants, within the limits of the link, the queues, the caps and the slices. A policy that chooses blocks
    and powers itself overrides `allocate`, or `schedule` if it needs a cell.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    name: ClassVar[str]
    needs_demand: ClassVar[bool] = False
    """Refuse users without a demand."""
    needs_table: ClassVar[bool] = False
    """Refuse cells without a table."""
    honours: ClassVar[frozenset[str]] = frozenset()
    """The constraints that it handles; the rest are refused for it. A policy that sets prices has them all."""
    slow: ClassVar[bool] = True
    """Run off the event loop. False by default for a policy that sets prices."""
    user_state: ClassVar[tuple[str, ...]] = ()
    """The names of the rows of `History.user_memory`."""
    cell_state: ClassVar[tuple[str, ...]] = ()
    """The names of the entries of `History.cell_memory`."""
    stateless: ClassVar[bool] = False
    """Its `prices` read the slot alone, so it runs without a cell too, where `history` is None."""
    shows_prices: ClassVar[bool] = True
    """False where the prices only set an order. Replies and statistics then leave them out."""
    _ranks: ClassVar[bool] = False

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        allocates = cls.allocate is not Policy.allocate or cls.schedule is not Policy.schedule
        ranks = not allocates and getattr(cls, "prices", Policy.prices) is not Policy.prices
        if ranks != cls._ranks:
            cls._ranks = ranks
            for name, default in (("honours", CONSTRAINTS if ranks else frozenset()), ("slow", not ranks)):
                if name not in vars(cls):
                    setattr(cls, name, default)

    def prices(self, slot: Slot, history: History) -> ArrayLike:
        """What one bit/s to each of the slot's users is worth. Only the ratios matter, and 0 gets nothing."""
        raise NotImplementedError("a policy overrides one of prices, allocate and schedule")

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        """See what the kernel made of the `prices`, and update the memory in `history`."""

    def allocate(self, slot: Slot) -> Allocation:
        """Choose owners and powers from the slot alone."""
        raise NotImplementedError("a policy overrides one of prices, allocate and schedule")

    def schedule(self, slot: Slot, history: History) -> Allocation:
        """Choose owners and powers in a cell."""
        return self.allocate(slot)

    @classmethod
    def needs_cell(cls) -> bool:
        """Whether it reads a `History`."""
        return not cls.stateless if cls._ranks else cls.allocate is Policy.allocate


def sets_prices(policy: Policy) -> bool:
    """Whether it leaves the blocks and the powers to the allocator."""
    return policy._ranks


def shares_slots_in_a_crowd(policy: Policy) -> bool:
    """A policy that has no memory, sets only an order or follows a table's prices keeps its grants whole."""
    return policy.shows_prices and policy.needs_cell() and not policy.needs_table

"""Creates the cell for a drop: in the service for a named policy, or as a
`Scheduler` for a `Policy` object.
"""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from slotwise import wire
from slotwise.library import AnyPolicy, Scheduler
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.sdk.client import CellHandle, Client
from slotwise_client.sdk.errors import ClientError

Policy = AnyPolicy
Cell = CellHandle | Scheduler
_SETTINGS = ("table", "window_slots", "max_outage", "target_bler", "slices")


def cell_for(
    client: Client, scenario: Scenario, policy: Policy, users: list[wire.User]
) -> AbstractContextManager[Cell]:
    if isinstance(policy, str | Mapping):
        return own_cell(client, scenario, policy, users)
    return nullcontext(scheduler_for(scenario, policy, users))


def scheduler_for(
    scenario: Scenario, policy: Policy, users: list[wire.User], record: Path | None = None
) -> Scheduler:
    cell = Scheduler(scenario.carrier, users, record=record, **_settings(scenario, policy))
    if scenario.admission:
        cell.put(scenario.carrier, admission=True, **_settings(scenario, policy))
    return cell


@contextmanager
def own_cell(
    client: Client, scenario: Scenario, policy: Policy, users: list[wire.User], cell_id: str | None = None
) -> Iterator[CellHandle]:
    cell = client.cell(cell_id or f"emulator-{uuid.uuid4().hex[:12]}")
    try:
        client.put_cell(cell.id, scenario.carrier, users, **_settings(scenario, policy))
        if scenario.admission:  # Admission starts only now, so that it cannot refuse the first users.
            client.put_cell(cell.id, scenario.carrier, admission=True, **_settings(scenario, policy))
        yield cell
    finally:
        with suppress(ClientError):
            cell.delete()


def _settings(scenario: Scenario, policy: Policy) -> dict[str, Any]:
    return {name: getattr(scenario, name) for name in _SETTINGS} | {
        "policy": policy,
        "slot_s": scenario.seconds,
    }

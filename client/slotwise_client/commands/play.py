"""`slotwise-bs play`."""

import time
from contextlib import suppress
from itertools import count
from typing import Annotated

import typer

from slotwise_client.emulator.scenario import Scenario, built_in_scenarios, load_scenario
from slotwise_client.options import ApiKey, Seed, Url
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import Conflict, Forbidden, NotFound

app = typer.Typer()
_MOST_SLOTS, _MOST_CALLS = 10**9, 10**4  # Of one drop. Its calls are all drawn at its start.
_MOST_LAG_S = 0.05  # After a longer stall, the slots do not race to catch up.


@app.command()
def play(
    scenario: Annotated[
        str, typer.Argument(help=f"A TOML file, or one of {', '.join(built_in_scenarios())}.")
    ] = "nr-everyday",
    cell: Annotated[str, typer.Option(help="The id of the cell to create.")] = "demo",
    policy: Annotated[str, typer.Option(help="The name of one of the service's policies.")] = "adaptive",
    users: Annotated[
        int | None, typer.Option(min=0, help="The number of users. Default: the scenario's.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.001, help="At most this many times as fast as real time.")
    ] = 0.25,
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
) -> None:
    """Play one cell until stopped, to watch on the dashboard. The cell is then deleted."""
    from slotwise_client.emulator.cells import own_cell
    from slotwise_client.emulator.report.terminal import say
    from slotwise_client.emulator.session import connected
    from slotwise_client.emulator.station import Station

    chosen = load_scenario(scenario)
    chosen = _lengthened(chosen if users is None else chosen.changed(users=users))
    with suppress(KeyboardInterrupt), connected("stream", url, api_key) as client:
        _check_unused(client, cell)
        say(f"Playing {chosen.name} as the cell {cell!r}. That address has the dashboard. Ctrl-C stops.")
        for drop in count():
            station, due = Station(chosen, (seed, drop)), time.monotonic()
            with own_cell(client, chosen, policy, station.first_users(), cell) as handle:
                while not station.finished:
                    station.play(handle)
                    now = time.monotonic()
                    due = max(due + chosen.seconds / speed, now - _MOST_LAG_S)
                    time.sleep(max(due - now, 0))


def _lengthened(scenario: Scenario) -> Scenario:
    """As long as a drop can be. Nearly all of it is warm-up, for which the emulator keeps no records."""
    calls_a_slot = scenario.arrivals.calls_per_s * scenario.seconds if scenario.arrivals else 0
    slots = min(_MOST_SLOTS, _MOST_CALLS / calls_a_slot) if calls_a_slot else _MOST_SLOTS
    slots = max(int(slots), scenario.slots)
    return scenario.changed(slots=slots, warmup_slots=slots - 1)


def _check_unused(client: Client, cell_id: str) -> None:
    """Playing would replace the settings of a cell that is there, and then delete it."""
    try:
        client.cell(cell_id).get()
    except NotFound:
        return
    except Forbidden as error:
        raise Forbidden(f"{error}: set SLOTWISE_API_KEY to the service's full key", error.code) from None
    raise Conflict(f"--cell: the service already has a cell {cell_id!r}; delete it, or choose another id")

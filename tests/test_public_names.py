"""What programs may rely on. A name that has been released is never taken off this list."""

import inspect
from importlib import import_module
from pathlib import Path

import pytest

PUBLIC = {
    "slotwise": "Scheduler allocate",
    "slotwise.errors": "Conflict Infeasible InvalidInput NotFound PolicyFailed SlotwiseError",
    "slotwise.radio": "Carrier LinkAdaptation User backlog_from_bsr headroom_from_phr",
    "slotwise.allocation": (
        "Allocation Slot dual_search equal_rate equal_resource heuristic_search max_min max_rate max_utility "
        "sequential_search weighted_rate"
    ),
    "slotwise.allocation.noncausal": "TracePlan plan_trace",
    "slotwise.pricing": "Geometry Load RateTable Samples TableSpec UserClass build_table",
    "slotwise.zones": "Frame Plan Scenario Shadowing Zone make_plan map_frame",
    "slotwise.network": (
        "METHODS ExactGenie Margin MonteCarloGenie Network Plan PowerStep allocate genie_subchannels hop_owners "
        "outage power_step power_update practical_subchannels"
    ),
    "slotwise.cells": "History Policy",
    "slotwise.wire": (
        "AllocateRequest Allocation Carrier Cell CellRequest CellStats Channel Flow Grant Nr PolicyInfo Problem "
        "Slice SlotRequest User UserHistory UserStats"
    ),
    "slotwise_client": (
        "CellHandle Client ClientError Conflict Forbidden InvalidRequest NotFound Overloaded ServiceError "
        "Unreachable compare local_server"
    ),
    "slotwise_client.gym": "AgentPolicy OBSERVATIONS SlotwiseEnv",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_these_and_no_others(name):
    module = import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(hasattr(module, each) for each in module.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring_and_is_in_the_reference(name):
    module = import_module(name)
    written = {
        each: member.__doc__ and not member.__doc__.startswith(f"{each}(")  # A dataclass makes one up.
        for each in module.__all__
        if callable(member := getattr(module, each))
    }
    for each in written.copy():
        for attribute, member in vars(getattr(module, each)).items():
            if attribute[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                written[f"{each}.{attribute}"] = inspect.getdoc(getattr(getattr(module, each), attribute))
    assert [each for each, has_one in written.items() if not has_one] == []
    assert f"::: {name}\n" in (Path(__file__).parents[1] / "docs" / "python.md").read_text()

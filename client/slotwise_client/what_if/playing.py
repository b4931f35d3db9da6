"""Policies against the recorded one, on a recording's calls, traffic and channels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from slotwise.files.tables import shipped
from slotwise.policies.catalogue import known_policies
from slotwise.wire.policies import PolicyChoice
from slotwise.wire.tables import Table
from slotwise_client.emulator.comparison import Comparison, label_of
from slotwise_client.emulator.session import play
from slotwise_client.sdk.client import Client
from slotwise_client.trials.choices import Chosen
from slotwise_client.what_if.setting import setting_of
from slotwise_client.what_if.stretch import longest_stretch


def what_if(
    path: Path, policies: Sequence[Chosen], changes: Sequence[str], drops: int, seed: int
) -> Comparison:
    """The recorded policy is played too, as the baseline, so that the replay's own error falls on both alike."""
    stretch, recorded_slots = longest_stretch(path)
    setting, recorded = setting_of(path, stretch, recorded_slots, changes), _installed(stretch.cell.policy)
    if recorded is not None:
        policies = [*(each for each in policies if label_of(each) != label_of(recorded)), recorded]
    with Client.in_process() as client:
        if stretch.table is not None and setting.scenario.table is None:
            same = (name for name, each in shipped().items() if Table.of(name, stretch.table) == each)
            if (name := next(same, "recorded")) == "recorded":
                client.tables.put(name, Table.of(name, stretch.table))
            setting = replace(setting, scenario=setting.scenario.changed(table=name))
        comparison = Comparison(setting, policies, seed)
        play(client, comparison, drops)
    return comparison


def _installed(policy: PolicyChoice) -> Chosen | None:
    named = {"name": policy} if isinstance(policy, str) else policy.model_dump()
    return named if named["name"] in known_policies() else None

"""Plays the drops of comparisons: in this process, on every core, or on a Dask cluster."""

import pickle
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, product
from typing import NamedTuple

import cloudpickle
import joblib

from slotwise.command_line import warm_up
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.wire.policies import PolicyWithOptions, resolve_policy
from slotwise_client.emulator.cells import Policy
from slotwise_client.emulator.comparison import Comparison, label_of
from slotwise_client.emulator.drop import warm_emulator
from slotwise_client.emulator.scores import Drop
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest, checked_here
from slotwise_client.workers import in_parallel, with_progress

_FEW_SLOTS = 20_000
"""Fewer slots are played in about the time that worker processes take to start."""


class _Task(NamedTuple):
    """Indices of a comparison, of one of its policies and of a drop."""

    comparison: int
    policy: int
    drop: int


def play_drops(
    comparisons: Sequence[Comparison],
    drops: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    kept_here: Collection[int] = (),
    lines: bool = True,
) -> None:
    """Give each of these new comparisons `drops` drops. Where a drop is played does not change its scores.

    With neither `jobs` nor a `scheduler`, a short run stays in this process, and so do the policies whose
    indices are in `kept_here`. With `lines`, progress is printed even where there is no terminal.
    """
    if jobs and scheduler:
        raise InvalidRequest("jobs does not apply with a scheduler: the cluster sets the workers")
    if client is not None and (scheduler or (jobs or 1) > 1):
        raise InvalidRequest("jobs and scheduler do not apply with a client: its service plays every drop")
    indices = range(len(comparisons)), range(len(comparisons[0].policies)), range(drops)
    tasks = [_Task(*each) for each in product(*indices)]
    if client is not None or jobs == 1:
        sent = []
    elif jobs or scheduler:
        sent = tasks
    else:
        slots = sum(comparisons[task.comparison].setting.scenario.slots for task in tasks)
        worthwhile = slots >= _FEW_SLOTS and joblib.cpu_count() > 1
        sent = [task for task in tasks if worthwhile and task.policy not in kept_here]
    with ExitStack() as stack:
        from_workers: Iterator[tuple[_Task, Drop]] = iter(())
        if sent:
            cases = [(task, _packed(comparisons[task.comparison], task.policy)) for task in sent]
            if scheduler is None:
                warm_up(warm_emulator)  # Or else each worker would compile the same kernels.
            from_workers = stack.enter_context(in_parallel(_play_packed, cases, jobs or -1, scheduler))
        if here := sorted(set(tasks) - set(sent)):
            service = client or stack.enter_context(Client.in_process())
        from_here = ((task, _play(service, comparisons[task.comparison], task)) for task in here)
        name = comparisons[0].setting.scenario.name
        played = dict(with_progress(chain(from_here, from_workers), name, len(tasks), lines=lines))
    for task in tasks:
        list(comparisons[task.comparison].drops.values())[task.policy].append(played[task])


def _play(client: Client, comparison: Comparison, task: _Task) -> Drop:
    return comparison.play(client, comparison.policies[task.policy], task.drop)


def _play_packed(task: _Task, packed: bytes) -> tuple[_Task, Drop]:
    comparison = pickle.loads(packed)
    with Client.in_process() as client:
        return task, comparison.play(client, comparison.policies[0], task.drop)


def _packed(comparison: Comparison, index: int) -> bytes:
    """What a worker needs to play one policy. The code of a policy's file goes along, as it cannot be imported."""
    policy = _portable(comparison.policies[index])
    alone = Comparison(comparison.setting, [policy], comparison.seed, keep=comparison.keep)
    files = [
        module
        for name, module in sys.modules.copy().items()
        if getattr(module, "__spec__", True) is None
        and "__file__" in vars(module)
        and module.__name__ == name
    ]
    for module in files:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(alone))
    except (TypeError, pickle.PicklingError) as error:
        raise InvalidRequest(
            f"policy {label_of(policy)} cannot be sent to another process ({error}). Play it with one job"
        ) from None
    finally:
        for module in files:
            cloudpickle.unregister_pickle_by_value(module)


def _portable(policy: Policy) -> Policy:
    """A name that only this process knows, because it loaded that policy's file, becomes an object."""
    named = {"name": policy} if isinstance(policy, str) else policy
    kind = known_policies().get(str(named.get("name"))) if isinstance(named, dict) else None
    if kind is None or is_ours(kind):
        return policy
    with checked_here():
        return resolve_policy(PolicyWithOptions.parse(named))

"""Flows on one handset against the ways to do without them, on the scenario `factory`.

Run as `python -m benchmarks.factory`. Every arrangement has the same handsets, channels, packets and
`target_bler`:

- Flows: each robot declares its control and its video.
- A user a bearer: each flow is declared as a user, on its handset's channel. A handset may then be sent two
  new blocks in a slot, which a real one could not take; the emulator lets it decode both.
- One queue: each robot is one user with both demands and the control flow's delay budget, and there are no
  slices. The base station fills a block in the order of arrival, or with the control flow first.
"""

import argparse
from collections import defaultdict, deque
from types import SimpleNamespace

import numpy as np

from benchmarks.paired import interval
from benchmarks.timing import show
from slotwise import Scheduler
from slotwise_client import Client, ClientError
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.channels import simulated_channel
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario

CONTROL, VIDEO = range(2)


class SharedChannel:
    """Rows 2n and 2n + 1 both have the channel of handset n."""

    def __init__(self, scenario, rows, seed):
        self.handsets = simulated_channel(scenario, rows // 2, seed)

    def step(self):
        return ChannelState(*(np.repeat(each, 2, axis=0) for each in self.handsets.step()))


class OneQueue:
    """A client and its one cell, which takes flows from the emulator and shows the scheduler their sums."""

    id = "cell"

    def __init__(self, scenario, control_first):
        self.flows, self.control_first = scenario.classes[0].flows, control_first
        self.slot_s = scenario.seconds
        self.waiting = defaultdict(deque)
        """Each user's queue in the order of arrival, as [flow, bytes]."""

    def cell(self, _):
        return self

    def delete(self):
        pass

    def put_cell(self, _, carrier, users, *, slices, **settings):
        promise = {"demand_bps": sum(flow.demand_bps for flow in self.flows)}
        promise["delay_budget_s"] = self.flows[CONTROL].delay_budget_s
        merged = [{"id": user.id, "target_bler": user.target_bler} | promise for user in users]
        self.scheduler = Scheduler(carrier, merged, **settings)
        self.stats = self.scheduler.stats

    def slot(self, number, users, *, backlog_bytes, discarded_bytes, head_delay_s, **fields):
        backlogs = backlog_bytes.reshape(-1, 2)
        for user, backlog in zip(users, backlogs, strict=True):
            self.follow(self.waiting[user], backlog)
        delays_s = head_delay_s.reshape(-1, 2)
        allocation = self.scheduler.slot(
            number,
            users,
            backlog_bytes=backlogs.sum(axis=1),
            discarded_bytes=discarded_bytes.reshape(-1, 2).sum(axis=1),
            head_delay_s=delays_s.max(axis=1),
            **fields,
        )
        sent = np.zeros(backlogs.shape)
        for grant in allocation.grants:
            row = users.index(grant.user)
            sent[row] = self.fill(self.waiting[grant.user], grant.bits // 8)
            shares = zip(self.flows, sent[row], strict=True)
            grant.flows = [SimpleNamespace(id=flow.id, bytes=size) for flow, size in shares if size]
        allocation.flow_rate_bps = sent.ravel() * 8 / self.slot_s
        return allocation

    def follow(self, queue, backlog):
        """What a flow has gained has arrived. What it has lost was discarded from its head."""
        for flow, size in enumerate(backlog):
            change = size - sum(each[1] for each in queue if each[0] == flow)
            if change > 0:
                queue.append([flow, change])
            else:
                take([each for each in queue if each[0] == flow], -change)
        while queue and not queue[0][1]:
            queue.popleft()

    def fill(self, queue, room):
        return take(sorted(queue, key=lambda each: each[0]) if self.control_first else queue, room)


def take(packets, room):
    """Take up to `room` bytes from these packets in their order. Return each flow's bytes."""
    taken = [0, 0]
    for packet in packets:
        size = min(packet[1], room - sum(taken))
        packet[1] -= size
        taken[packet[0]] += size
    return taken


def as_users(scenario):
    """The scenario with a class for each flow of each robot, so that its rows and its traffic stay the same."""
    link = {"target_bler": scenario.classes[0].target_bler}
    flows = [each.model_dump(exclude_unset=True, exclude={"id"}) | link for each in scenario.classes[0].flows]
    classes = [
        flow | {"name": f"{robot}-{n}"} for robot in range(scenario.users) for n, flow in enumerate(flows)
    ]
    return scenario.changed(users=len(classes), classes=classes)


def figures(drop):
    control, video = (drop.of_offer(*np.unique(drop.flows.offer)[flow::2]) for flow in (CONTROL, VIDEO))
    return {
        "Control: p99.9 delay, ms": 1e3 * control.delay_percentile_s(99.9),
        "Control: late, %": 100 * control.late_packets,
        "Video: late, %": 100 * video.late_packets,
        "Grants a slot": drop.grants_per_slot,
        "Goodput, Mbit/s": drop.throughput_bps / 1e6,
    }


def play(client, scenario, policy, seed):
    drops = {
        "Flows": run_drop(client, scenario, policy, seed),
        "A user a bearer": run_drop(client, as_users(scenario), policy, seed, channel=SharedChannel),
        "One queue": run_drop(OneQueue(scenario, False), scenario, policy, seed),
        "One queue, control first": run_drop(OneQueue(scenario, True), scenario, policy, seed),
    }
    return {name: figures(drop) for name, drop in drops.items()}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--drops", type=int, default=12)
    parser.add_argument("--users", type=int, default=load_scenario("factory").users)
    parser.add_argument("--policy", default="adaptive")
    flags = parser.parse_args()
    if flags.drops < 2 or not 1 <= flags.users <= 32 or flags.seed < 0:
        parser.error("expected at least 2 --drops, 1 to 32 --users, and a --seed of at least 0")
    scenario = load_scenario("factory").changed(users=flags.users)
    try:
        with Client.in_process() as client:
            played = [play(client, scenario, flags.policy, (flags.seed, n)) for n in range(flags.drops)]
    except ClientError as error:
        parser.error(str(error))
    ways, names = list(played[0]), list(played[0]["Flows"])
    values = np.array([[[drop[way][name] for drop in played] for way in ways] for name in names])
    for title, table, first in (("Means", values, 0), ("Each less flows, paired", values - values[:, :1], 1)):
        show(
            f"{title}, with 95% intervals over {flags.drops} drops of {flags.users} robots",
            ["Figure", *ways[first:]],
            [
                [name, *(interval(each, 2) for each in row[first:])]
                for name, row in zip(names, table, strict=True)
            ],
        )


if __name__ == "__main__":
    main()

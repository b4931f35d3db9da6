"""The slots that the benchmarks share."""

from itertools import cycle

from slotwise import wire
from slotwise.wire.codec import JSON, encode
from slotwise_client.emulator.load import recorded_slots
from slotwise_client.emulator.pacing import slot_document, slot_messages
from slotwise_client.emulator.scenario import load_scenario


class Case:
    """A built-in scenario's cell, and an endless supply of its slots."""

    def __init__(self, name="video-call", users=40, **changes):
        self.scenario = load_scenario(name).changed(users=users, **changes)
        roster, self.reports = recorded_slots(self.scenario, seed=1)
        self.users = [roster.user(call) for call in range(users)]
        self.ids = [user.id for user in self.users]

    def cell(self, policy="adaptive"):
        scenario = self.scenario
        return wire.CellRequest(
            carrier=scenario.carrier,
            policy=policy,
            table=scenario.table,
            window_slots=scenario.window_slots,
            users=self.users,
        )

    def documents(self):
        """The slot messages without their numbers."""
        return [slot_document(self.ids, report) for report in self.reports]

    def bodies(self, media_type):
        """Encoded ahead of time but for the slot number, so that the client's own work is only to send."""
        if media_type != JSON:
            return slot_messages(self.ids, self.reports)
        starts = [encode(document | {"slot": 0})[:-2] for document in self.documents()]
        return (start + b"%d}" % number for number, start in enumerate(cycle(starts)))

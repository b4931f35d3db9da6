import pytest

from slotwise_client import CellHandle, Client


@pytest.fixture(scope="module")
def local():
    with Client.in_process() as client:
        yield client


@pytest.fixture
def rewrite_replies(monkeypatch):
    """Call it with a function from a reply to the fields that replace the reply's own."""
    honest = CellHandle.slot

    def rewrite(change):
        def slot(*args, **fields):
            reply = honest(*args, **fields)
            return reply.model_copy(update=change(reply))

        monkeypatch.setattr(CellHandle, "slot", slot)

    return rewrite


@pytest.fixture
def exchanges(monkeypatch):
    """Each slot's number, fields and reply, as they go by."""
    honest, seen = CellHandle.slot, []

    def slot(cell, number, users, **fields):
        seen.append((number, fields, honest(cell, number, users, **fields)))
        return seen[-1][2]

    monkeypatch.setattr(CellHandle, "slot", slot)
    return seen

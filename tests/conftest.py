import gc
import itertools
from collections import Counter

import httpx
import pytest
from hypothesis import settings

from slotwise_client import Client, local_server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

_cell_numbers = itertools.count()


def pytest_collection_modifyitems(items):
    """Of tests that share an id, xdist runs one and says nothing of the rest."""
    if shared := [name for name, count in Counter(item.nodeid for item in items).items() if count > 1]:
        raise pytest.UsageError(f"several tests have the id {shared[0]}")


def pytest_collection():
    """Collecting makes millions of objects that last, so looking for garbage among them is wasted time."""
    gc.disable()


def pytest_collection_finish():
    gc.freeze()
    gc.enable()


@pytest.fixture(scope="session")
def server():
    """One real service for all the tests that need no settings of their own."""
    with local_server(lane="127.0.0.1:0") as running:
        yield running


@pytest.fixture
def client(server):
    with Client(server.url, timeout_s=120) as connected:
        yield connected


@pytest.fixture
def http(server):
    """For what the SDK would refuse to send."""
    with httpx.Client(base_url=server.url, timeout=120, trust_env=False) as connected:
        yield connected


@pytest.fixture
def cell_id():
    return f"test-{next(_cell_numbers)}"

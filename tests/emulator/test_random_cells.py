import pytest

from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.random_cells import random_cell


def test_cells_depend_on_the_seed_and_the_number_alone_and_cover_every_link():
    cells = [random_cell(0, number) for number in range(40)]
    assert repr(cells[7]) == repr(random_cell(0, 7)) != repr(random_cell(1, 7))
    assert {cell.description.split(",")[0] for cell in cells} == {"shannon", "cqi", "mcs", "lte"}


@pytest.mark.parametrize("number", range(16))
def test_every_grant_in_a_random_cell_can_be_sent(local, number):
    cell = random_cell(5, number).changed(slots=150, window_slots=20, warmup_slots=0)
    assert run_drop(local, cell, "guaranteed_rate", number).throughput_bps > 0

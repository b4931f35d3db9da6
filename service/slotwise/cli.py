"""The `slotwise` command."""

from slotwise import commands
from slotwise.command_line import run_commands
from slotwise.errors import SlotwiseError


def main() -> None:
    run_commands(commands, "An OFDMA scheduler that runs as a service.", (SlotwiseError,))

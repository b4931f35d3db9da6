"""The `slotwise-bs` command."""

from slotwise.command_line import run_commands
from slotwise.errors import SlotwiseError
from slotwise_client import commands
from slotwise_client.sdk.errors import ClientError


def main() -> None:
    run_commands(commands, "An emulated base station for Slotwise.", (ClientError, SlotwiseError))

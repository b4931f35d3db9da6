"""Shows progress and results in the terminal.

Text is never read as Rich markup, since names come from files.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from slotwise_client.emulator.comparison import Comparison
from slotwise_client.emulator.drop import PlayedSlot
from slotwise_client.emulator.report.table import (
    Summary,
    class_tables,
    differences,
    footnotes,
    heading,
    paired_table,
    rows,
)

_SLOTS_AN_UPDATE = 100
_SLOTS_A_LINE = 1000


def say(text: str) -> None:
    """Print a message on standard error, so that standard output holds only results."""
    Console(stderr=True).print(Text(text), soft_wrap=True)


@contextmanager
def progress(comparison: Comparison, drops: int) -> Iterator[Callable[[PlayedSlot], None]]:
    """Yield a `watch` for `run_drop` that moves a progress bar or, without a
    terminal, prints up to ten lines.
    """
    scenario, console = comparison.setting.scenario, Console(stderr=True)
    total, done, last = drops * len(comparison.policies) * scenario.slots, 0, -1
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    # No thread redraws the bar: it would add to the round trips being timed.
    bar = Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    )
    lines = min(total // _SLOTS_A_LINE, 10)
    task = bar.add_task(scenario.name, total=total)

    def watch(slot: PlayedSlot) -> None:
        nonlocal done, last
        before, done, last = done, done + (slot.number - last - 1) % scenario.slots + 1, slot.number
        if console.is_terminal and done // _SLOTS_AN_UPDATE > before // _SLOTS_AN_UPDATE:
            bar.update(task, completed=done, refresh=True)
        elif not console.is_terminal and lines * done // total > lines * before // total:
            say(f"{scenario.name}: {done:,} of {total:,} slots")

    with bar:
        yield watch


def show(summary: Summary, console: Console | None = None) -> None:
    console = console or Console()
    print_table(console, heading(summary), [["", *summary["policies"]], *rows(summary)])
    for title, lines in differences(summary).items():
        print_table(console, title, lines)
    for name, lines in class_tables(summary).items():
        print_table(console, f"Class {name}", lines)
    for note in footnotes(summary):
        console.print(Text(note))


def show_story(summary: Summary, paragraphs: Sequence[str], steps: Mapping[str, str]) -> None:
    """Print only the main figures, then what they mean, and then the commands to try next."""
    console = Console()
    print_table(console, heading(summary), paired_table(summary))
    for paragraph in (*summary["notes"], *paragraphs):
        console.print(Text(f"{paragraph}\n"))
    console.print(Text("Try next:", style="bold"))
    for command, purpose in steps.items():
        console.print(Text(f"  {command}  # {purpose}"), soft_wrap=True)


def print_table(console: Console, title: str, lines: Sequence[Sequence[str]]) -> None:
    """Print a table whose first line has the headings.

    Columns that do not fit continue in another table below.
    """
    labels, *columns = zip(*lines, strict=True)
    groups: list[list[tuple[str, ...]]] = []
    room = 0
    for column in columns:
        if _width(column) > room:
            groups.append([labels])
            room = console.width - _width(labels)
        groups[-1].append(column)
        room -= _width(column)
    console.print(Text(f"\n{title}", style="bold"))
    for group in groups:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for column in group:
            table.add_column(
                Text(column[0]), justify="left" if column is labels else "right", overflow="fold"
            )
        for row in zip(*(column[1:] for column in group), strict=True):
            table.add_row(*map(Text, row))
        console.print(table)


def _width(column: Sequence[str]) -> int:
    return max(map(len, column)) + 2

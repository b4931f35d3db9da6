"""The HTML report: one file, with its plots inside it and no scripts."""

import base64
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from slotwise_client.emulator.comparison import Comparison
from slotwise_client.emulator.report.table import class_tables, differences, footnotes, heading, rows
from slotwise_client.sdk.errors import InvalidRequest


def check_writable(path: Path) -> None:
    """Check the path before the run, so that the results are not lost to a wrong path."""
    existed = path.exists()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("a").close()
    except OSError as error:
        raise InvalidRequest(f"--report: cannot write {path}: {error.strerror}") from None
    if not existed:
        path.unlink()


def write_report(
    path: Path,
    comparisons: Sequence[Comparison],
    transport: str,
    story: Sequence[str] = (),
    steps: Mapping[str, str] | None = None,
    headline: Sequence[Sequence[str]] = (),
) -> None:
    """Write the page.

    `story` has its opening paragraphs, and `steps` maps commands to try next to their purposes. `headline`
    is a table to show after the first paragraph, with its headings in its first line.
    """
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("page.html").render(
        sections=[_section(each) for each in comparisons],
        story=story,
        steps=steps,
        headline=headline,
        transport=transport,
        version=version("slotwise"),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _section(comparison: Comparison) -> dict[str, Any]:
    from slotwise_client.emulator.report.plots import plots  # Matplotlib is slow to import.

    summary = comparison.summary()
    return {
        "heading": heading(summary),
        "description": comparison.setting.scenario.description,
        "seed": comparison.seed,
        "policies": list(summary["policies"]),
        "rows": rows(summary),
        "differences": differences(summary),
        "classes": class_tables(summary),
        "notes": footnotes(summary),
        "plots": {caption: base64.b64encode(image).decode() for caption, image in plots(comparison).items()},
    }

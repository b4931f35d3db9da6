"""Says in words whether the first policy of a comparison has less outage than its best rivals."""

from collections.abc import Sequence

from slotwise_client.emulator.comparison import Comparison, outage_over
from slotwise_client.emulator.report.table import Summary
from slotwise_client.intervals import Estimate


def judge(comparison: Comparison, summary: Summary, published: Sequence[str]) -> list[str]:
    """Paragraphs written from the measured figures, whichever policy wins.

    `published` names the rivals that shed no load. The best of all the rivals is added to the summary as
    `best_rival`, and each other policy's paired difference from it as `outage_over_best_rival`.
    """
    drops, figures = comparison.drops, summary["policies"]
    outage = {name: each["outage"]["mean"] for name, each in figures.items()}
    ours, *rivals = outage
    best, best_published = (min(names, key=outage.__getitem__) for names in (rivals, published))
    summary["best_rival"] = best
    for name in outage.keys() - {best}:
        figures[name]["outage_over_best_rival"] = outage_over(drops[name], drops[best])._asdict()

    def against(rival: str) -> str:
        return f"{rival}, has {outage[rival]:.1%}. {in_words(ours, outage_over(drops[ours], drops[rival]))}"

    meeting = ", ".join(name for name in outage if outage[name] <= summary["max_outage"])
    paragraphs = [
        f"{ours}, the default, has {outage[ours]:.1%} outage. Within the target: {meeting or 'none'}.",
        f"The best tuned published rival, {against(best_published)}",
    ]
    if shedding := [name for name in rivals if name not in published]:
        paragraphs.append(
            "A published scheduler tries to serve everyone, even when not all demands fit. One that is given a "
            f"rule to keep only the cheapest that do, {against(min(shedding, key=outage.__getitem__))}"
        )
    return paragraphs


def in_words(name: str, difference: Estimate) -> str:
    """Whether a policy's outage less a rival's is more than chance."""
    if difference.half_width is None:
        return "One drop cannot tell whether the difference is real."
    side = "lower" if difference.mean < 0 else "higher"
    size = f"{abs(difference.mean) * 100:.2f} ± {difference.half_width * 100:.2f} points {side}"
    if abs(difference.mean) > difference.half_width:
        return f"On the same drops {name} is {size}, so the difference is real."
    return f"On the same drops {name} is {size}, which chance could explain: these drops show a tie."

"""`slotwise-bs check`."""

import json
from contextlib import suppress
from itertools import chain
from typing import Annotated

import typer

from slotwise.cells import Policy
from slotwise.errors import SlotwiseError
from slotwise.policies.catalogue import choose_policy
from slotwise_client.options import AsJson
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.trials.choices import from_flags

app = typer.Typer()
_YARDSTICK = "proportional_fair"


@app.command()
def check(
    policy: Annotated[str, typer.Argument(help="FILE.py:CLASS, a name, or a JSON object with options.")],
    promises: Annotated[
        bool, typer.Option(help="Also try the five promises of fairness, in random cells with mixed traffic.")
    ] = True,
    as_json: AsJson = False,
) -> None:
    """Test a policy for faults that schedulers often have and for the default policy's promises, and time it.

    The exit status is 1 if it fails a check.
    """
    from slotwise_client.trials.checks import TIMED_USERS, findings, promise_findings, slot_us

    tried, found, times_us = _one_policy(policy), [], {}
    for finding in chain(findings(tried), promise_findings(tried) if promises else ()):
        found.append(finding)
        if not as_json:
            print(f"{finding.verdict:8}{finding.claim}")
            if finding.detail:
                print(f"        {finding.detail}")
    with suppress(SlotwiseError):  # The findings say why it does not run.
        times_us = {
            "slot_us": slot_us(tried),
            f"{_YARDSTICK}_slot_us": slot_us(choose_policy(_YARDSTICK, {})),
        }
    if as_json:
        print(json.dumps({"checks": [finding._asdict() for finding in found]} | times_us))
    else:
        for traceback in dict.fromkeys(finding.traceback for finding in found if finding.traceback):
            print(f"\n{traceback}", end="")
        if times_us:
            own_us, yardstick_us = times_us.values()
            print(
                f"\nA slot with {TIMED_USERS} users takes {own_us:,.0f} µs; {_YARDSTICK} takes {yardstick_us:,.0f} µs."
            )
    verdicts = {finding.verdict for finding in found}
    raise typer.Exit(int("FAILED" in verdicts or "ok" not in verdicts))


def _one_policy(text: str) -> Policy:
    policy, *others = from_flags([text])
    if others:
        raise InvalidRequest(f"policy: expected one, got {text!r}")
    if isinstance(policy, Policy):
        return policy
    options = {"name": policy} if isinstance(policy, str) else dict(policy)
    return choose_policy(str(options.pop("name", "")), options)

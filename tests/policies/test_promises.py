"""The promises of docs/qos.md, in seeded random cells with every kind of traffic."""

import pytest

from slotwise_client.trials.promises import PROMISES, Trial


@pytest.mark.parametrize("seed", range(2, 8))  # `slotwise-bs check` plays the seeds below these.
def test_adaptive_keeps_every_promise(seed):
    trial = Trial("adaptive", seed)
    assert [fault for check in PROMISES.values() if (fault := check(trial))] == []


@pytest.mark.parametrize(
    ("policy", "claims"),
    [
        ("proportional_fair", ["Guarantees that fit"]),
        ("max_rate", ["Best effort", "Every flow"]),
        ("guaranteed_rate", ["No flow gains"]),
    ],
)
def test_a_policy_that_is_known_to_break_a_promise_is_caught(policy, claims):
    trials = [Trial(policy, seed) for seed in range(2)]
    for start in claims:
        (check,) = [check for claim, check in PROMISES.items() if claim.startswith(start)]
        assert any(map(check, trials)), start

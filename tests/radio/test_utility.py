import numpy as np
import pytest

from slotwise.errors import InvalidInput
from slotwise.radio import User
from slotwise.radio.curves import Curves
from slotwise.radio.demand import bought_bps, choke_price

MEASURED = ((50, 0.1), (100, 1.0), (200, 1.4), (400, 1.5))


def worth(user, rates_bps):
    return Curves.of([user] * len(rates_bps)).utility(np.array(rates_bps, float))


def test_the_sigmoid_is_the_papers_type_1_curve():
    kbps = np.linspace(0, 20, 81)
    printed = np.where(kbps < 5, (5 / 6) ** (1 / 3) / 25 * kbps**2, np.cbrt(kbps - 25 / 6))
    assert worth(User(6250, (25 / 12) ** (1 / 3)), kbps * 1000) == pytest.approx(printed)


@pytest.mark.parametrize("utility", ["sigmoid", "log", "step"])
def test_the_weight_is_the_utility_at_the_demand(utility):
    assert worth(User(300, 0.8, utility), [0, 300]) == pytest.approx([0, 0.8])


def test_measured_points_are_joined_by_lines_and_level_after_the_last():
    assert worth(User(weight=2, utility=MEASURED), [25, 150, 900]) == pytest.approx([0.1, 2.4, 3.0])
    assert Curves.of([User(utility=MEASURED)]).demand_bps[0] == 100


@pytest.mark.parametrize("utility", ["sigmoid", "log", "step", MEASURED])
@pytest.mark.parametrize("share_of_choke", [0.1, 0.5, 0.99, 1.01])
def test_a_user_buys_the_rate_with_the_most_surplus(utility, share_of_choke):
    user, rates = User(100, 2, utility), np.linspace(0, 2000, 4001)
    curves = Curves.of([user])
    price = share_of_choke * choke_price(curves, 0)
    assert bought_bps(curves, 0, price) == pytest.approx(
        rates[(worth(user, rates) - price * rates).argmax()], abs=0.5
    )


def test_points_that_fall_are_refused():
    with pytest.raises(InvalidInput, match=r"got \[200, 0.5\] after \[100, 1\]"):
        User(utility=((100, 1), (200, 0.5)))

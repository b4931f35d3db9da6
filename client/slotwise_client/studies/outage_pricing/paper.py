"""The numbers printed in Yang and Jordan's paper. Its figures come with no numbers."""

from typing import NamedTuple


class Printed(NamedTuple):
    """The paper's results for one number of users: a row of Table IV, then the other columns of Table V."""

    offline_margin: float
    estimated_outage: float
    online_margin: float
    outage: float
    outage_p3: float
    outage_p97: float
    margin: float
    """The margin in Table V. At 46 and 52 users it differs from Table IV's `online_margin`."""
    one_slot_outage: float
    unpriced_outage: float


BY_USERS = {
    24: Printed(1.00, 0.014, 1.00, 0.018, 0.015, 0.022, 1.00, 0.044, 0.023),
    26: Printed(1.00, 0.016, 1.00, 0.021, 0.016, 0.024, 1.00, 0.048, 0.025),
    28: Printed(1.00, 0.019, 1.00, 0.022, 0.018, 0.026, 1.00, 0.052, 0.027),
    30: Printed(1.00, 0.021, 1.00, 0.025, 0.020, 0.028, 1.00, 0.055, 0.032),
    32: Printed(1.00, 0.025, 1.00, 0.028, 0.023, 0.032, 1.00, 0.060, 0.037),
    34: Printed(1.00, 0.029, 1.00, 0.029, 0.024, 0.033, 1.00, 0.062, 0.041),
    36: Printed(1.03, 0.018, 1.03, 0.022, 0.018, 0.028, 1.03, 0.060, 0.044),
    38: Printed(1.03, 0.022, 1.03, 0.026, 0.021, 0.032, 1.03, 0.070, 0.048),
    40: Printed(1.03, 0.027, 1.03, 0.028, 0.023, 0.033, 1.03, 0.078, 0.059),
    42: Printed(1.06, 0.021, 1.06, 0.024, 0.019, 0.028, 1.06, 0.089, 0.057),
    44: Printed(1.06, 0.024, 1.06, 0.025, 0.020, 0.029, 1.06, 0.109, 0.060),
    46: Printed(1.06, 0.027, 1.09, 0.026, 0.020, 0.030, 1.06, 0.121, 0.067),
    48: Printed(1.09, 0.028, 1.09, 0.026, 0.022, 0.030, 1.09, 0.130, 0.072),
    50: Printed(1.09, 0.030, 1.09, 0.028, 0.023, 0.031, 1.09, 0.140, 0.077),
    52: Printed(1.09, 0.029, 1.12, 0.025, 0.019, 0.031, 1.09, 0.155, 0.081),
    54: Printed(1.12, 0.029, 1.12, 0.029, 0.024, 0.034, 1.12, 0.170, 0.088),
}
FIG_3_CASES = ((28, 1.00), (42, 1.00), (42, 1.06), (54, 1.12))
"""Each case's number of users and rate margin."""
FIG_7_WINDOWS = (1, 33, 99, 133)
FIG_9_USERS = 32
FIG_9_OUTAGE = {"equal_resource": 0.052, "equal_rate": 0.051}

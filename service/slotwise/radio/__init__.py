"""Carriers, link models, link adaptation and utility curves: the words every other package shares."""

from slotwise.radio.carrier import Carrier
from slotwise.radio.link_adaptation import LinkAdaptation
from slotwise.radio.reports import backlog_from_bsr, headroom_from_phr
from slotwise.radio.utility import User

__all__ = ["Carrier", "LinkAdaptation", "User", "backlog_from_bsr", "headroom_from_phr"]

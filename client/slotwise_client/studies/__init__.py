"""The papers' experiments, and ours. `slotwise-bs study NAME` calls `run` in the module of that name."""

NAMES = ("capacity", "multicell", "outage-pricing", "shadowed-distance", "uplink", "user-selection", "xr")

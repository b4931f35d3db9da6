"""The uplink: handsets that set their own power and fill their own blocks, and what they report."""

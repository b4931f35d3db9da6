"""Prices to uplink grants: one run of PRBs a user, over which its handset spreads its own power."""

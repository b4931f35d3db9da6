"""The physical layer of the `mcs` link. It shares only the 3GPP tables with the scheduler."""

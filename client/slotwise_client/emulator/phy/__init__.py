"""The physical layer of the `mcs` link. It reads the standards' tables, and nothing else of the scheduler."""

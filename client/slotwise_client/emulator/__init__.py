"""An emulated base station. It drives a cell through a `Client`, and scores the allocations that it gets."""

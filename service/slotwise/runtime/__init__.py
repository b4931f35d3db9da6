"""Live cells, leases, workers, checkpoints and table builds. It knows no HTTP."""

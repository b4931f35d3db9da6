"""What a cell keeps between slots: its records, its windows, and its checkpoints."""

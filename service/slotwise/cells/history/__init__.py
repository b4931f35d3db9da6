"""What happened to each flow in a cell's recent slots, and why."""

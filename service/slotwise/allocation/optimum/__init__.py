"""`max_utility`, and the bound that says how good it is."""

"""`max_utility`, and the upper bound that shows how close it is to the optimum."""

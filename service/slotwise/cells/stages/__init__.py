"""The stages of a slot, a file each. `cells/step.py` calls them in their order."""

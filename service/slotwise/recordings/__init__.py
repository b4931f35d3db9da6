"""A cell's checkpoint and every event after it, in a file that can be played again."""

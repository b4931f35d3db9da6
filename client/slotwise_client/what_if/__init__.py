"""What another policy would have done in a recorded cell, played on the emulator in closed loop."""

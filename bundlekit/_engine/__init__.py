"""The loop, the run around it, and checkpoints."""

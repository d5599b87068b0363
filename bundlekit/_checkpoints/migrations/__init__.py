"""All that is needed to open the checkpoints of earlier releases."""

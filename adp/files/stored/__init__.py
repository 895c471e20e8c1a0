"""The versioned JSON of policies and checkpoints."""

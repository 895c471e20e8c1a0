"""Reading and writing markets, tables, policies and checkpoints."""

"""Batches of runs, on devices or on the host, with stopping rules and checkpoints."""

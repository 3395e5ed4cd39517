"""Sweeps: specification, plan, execution, store and statistics."""

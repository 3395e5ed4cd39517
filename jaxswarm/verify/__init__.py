"""Tests that users can put their own algorithm to: its contract, its biases, its sensitivity."""

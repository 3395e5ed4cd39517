"""Runs whose objective is called as plain Python."""

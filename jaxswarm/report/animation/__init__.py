"""Swarms at work, drawn frame by frame."""

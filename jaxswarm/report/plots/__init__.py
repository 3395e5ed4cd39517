"""Plots of a study's table."""

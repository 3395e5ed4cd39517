"""Gradients of whole runs, and tuning by them."""

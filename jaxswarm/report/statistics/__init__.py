"""The figures of a report: summaries, tests, and comparisons with published results."""

"""Problem, state, the step and the scan."""

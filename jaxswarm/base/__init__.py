"""What everything else builds on: pytrees, traces, checks, random numbers and files."""

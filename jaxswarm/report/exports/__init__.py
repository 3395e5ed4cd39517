"""Tables and runs for other programs, in which users' text stays text."""

"""Motion rules, topologies, boundary rules, schedules and restarts."""

"""Motion rules, topologies, boundary rules and schedules."""

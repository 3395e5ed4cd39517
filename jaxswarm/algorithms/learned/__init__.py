"""A swarm that a small network steers, with its trained weights."""

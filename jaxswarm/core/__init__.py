"""The state, the one step that all swarms share, and a whole run."""

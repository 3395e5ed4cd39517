"""The search for all optima, `js.niching`."""

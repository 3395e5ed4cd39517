"""The default algorithm, and the searches that it consists of."""

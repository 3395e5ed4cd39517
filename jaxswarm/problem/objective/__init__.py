"""How an objective is evaluated, and the checks that this gives its true values."""

"""What is optimised: bounds, variables, constraints and the objective."""

"""How an algorithm moves its points and learns from their costs, as the step sees it."""

"""How computations are traced, and the forms in which the compiler gets them."""

"""What a run keeps of its points: the best one, and the optima that hooks hand in."""

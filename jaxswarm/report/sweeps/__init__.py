"""What a report says of a sweep: its map, its good region, and what matters in it."""

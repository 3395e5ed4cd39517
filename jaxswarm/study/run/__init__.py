"""Computing a study's settings in batches, here or on a cluster."""

"""A study's folder, and whether a study may go on from what it holds."""

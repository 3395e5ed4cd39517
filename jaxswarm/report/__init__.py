"""Statistics, tables, plots, the HTML page and animations."""

"""Tables, plots, pages and result files."""

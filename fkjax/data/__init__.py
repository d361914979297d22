"""Lab tables to observations."""

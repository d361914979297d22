"""What is shown and written of an optimal treatment."""

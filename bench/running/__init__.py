"""What happens inside a run's own process, and the guard that watches it."""

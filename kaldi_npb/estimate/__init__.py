"""Statistics, priors and updates: pure functions on arrays."""

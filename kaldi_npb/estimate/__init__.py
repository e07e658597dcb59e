"""Statistics, priors and updates: pure functions on arrays, which every stage and method shares."""

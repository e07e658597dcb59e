"""Shards, workers, checkpoints, and the loop that runs a method."""

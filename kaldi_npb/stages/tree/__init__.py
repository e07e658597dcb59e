"""Ties the contexts of each state with a decision tree, whose questions and size are learned."""

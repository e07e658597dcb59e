"""Graphs, search, alignment, classification and scoring."""

"""Refinement of an alignment's boundaries, to fractions of a frame. docs/boundaries.md has the method."""

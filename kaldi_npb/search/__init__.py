"""Alignment, decoding, classification and scoring."""

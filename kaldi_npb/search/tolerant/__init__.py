"""Alignment that tolerates transcripts which do not quite match, and recordings of any length."""

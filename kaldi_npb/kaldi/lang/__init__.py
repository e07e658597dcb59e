"""Kaldi's lang directories."""

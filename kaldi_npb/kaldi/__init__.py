"""Kaldi's models, lang directories and experiment directories."""

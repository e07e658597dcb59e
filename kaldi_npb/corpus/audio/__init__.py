"""Samples from files and commands, and MFCCs from samples."""

"""Learns the topology and size of HMM acoustic models."""

__version__ = "0.1.0"

"""Text files, lexicons and language models."""

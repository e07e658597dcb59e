"""Grapheme-to-phoneme conversion: pronunciations for words that a lexicon lacks."""

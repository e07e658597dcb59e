"""Graphs of phones and states: transcripts, grammars and phonetic context."""

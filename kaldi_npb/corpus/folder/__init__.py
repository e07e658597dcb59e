"""A folder tree of recordings, each with a transcript of the same name."""

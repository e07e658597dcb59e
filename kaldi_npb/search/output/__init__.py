"""What `align` writes: TextGrids, CTM, tables, and the list of places to check."""

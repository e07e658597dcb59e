"""Time-aligned labels: CTM, TextGrids, TIMIT's files and lhotse's alignments."""

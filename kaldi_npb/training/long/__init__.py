"""Training on long recordings: they are cut into pieces at the words that a first, rough model can place."""

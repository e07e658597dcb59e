"""The numerical loops. They take arrays and know nothing of files or methods."""

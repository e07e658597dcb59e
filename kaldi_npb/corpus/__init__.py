"""Data directories, archives, manifests, lexicons, label files and features."""

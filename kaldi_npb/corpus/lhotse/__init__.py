"""lhotse's manifests and cuts."""

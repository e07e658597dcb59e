"""The methods that learn a model."""

"""The stages that may come before or after any method, and the job that a stage is given."""

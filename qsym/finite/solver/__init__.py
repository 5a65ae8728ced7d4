"""The forward equations of a chain. This layer knows no queue."""

"""A file becomes Arrivals. This layer knows no queueing theory."""

"""A day's scorecard, from its records: planned, reported by drivers, or simulated."""

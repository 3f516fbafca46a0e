"""Where and when the service runs."""

"""Results on a map."""

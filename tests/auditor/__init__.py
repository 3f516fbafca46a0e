"""Checks records against the raw feeds and map. It imports nothing of the product, and so shares none of its faults."""

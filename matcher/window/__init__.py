"""One window in, its decision out."""

"""A driver's shift: its chain of rides, changes to it, and the next offer under its id."""

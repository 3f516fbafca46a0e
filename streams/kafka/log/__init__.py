"""A region's log: folding it, the clock that goes with it, and publishing what follows from it."""

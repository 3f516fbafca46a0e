"""Which riders can share which car for one ride, as arrays."""

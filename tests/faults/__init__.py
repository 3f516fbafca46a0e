"""Faults on real servers, and the long run of them: `make chaos`."""

"""Addresses, streets, named places and stations: found by name, and named by where they are."""

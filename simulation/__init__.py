"""Invented input: the demo town, the paper's demand generator and its study."""

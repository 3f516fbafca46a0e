"""The matcher's words and settings, and its clock and cores."""

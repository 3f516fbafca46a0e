"""A chosen ride as stops and journeys."""

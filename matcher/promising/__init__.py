"""Answer a booking at once: find it room in the plan, and say what can be promised."""

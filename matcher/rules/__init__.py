"""When a ride holds: traffic, times and margins, and the rules of sense."""

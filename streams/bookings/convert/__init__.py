"""Between the core's types and the matcher's."""

"""One window in, decisions out. Knows no Kafka, wall clock or files."""

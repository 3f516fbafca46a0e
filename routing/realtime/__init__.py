"""GTFS-Realtime trip updates and alerts, read into predictions and closures."""

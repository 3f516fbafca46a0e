"""Metrics, with the Prometheus rules and the Grafana dashboard that read them."""

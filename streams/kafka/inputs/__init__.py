"""The way in: Faust fetches requests and offers, and the intake forwards them to the logs."""

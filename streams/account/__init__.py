"""The one account of each ride and each rider, which the service, the board, the report and the scorecard share."""

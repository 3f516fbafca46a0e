"""Travel times: road backends, GTFS, walking, transit search and the built city. Knows no riders."""

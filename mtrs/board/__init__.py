"""The dispatcher's page. It knows only what the public topics say, and keeps nothing."""

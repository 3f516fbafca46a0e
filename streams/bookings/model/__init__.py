"""The types of the core. Times are seconds since 1970."""

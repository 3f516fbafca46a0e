"""The cluster itself: connections and clients, topics and rights, and reading a partition."""

"""What really happens on a simulated day. It knows only what is published, and none of the matcher's code."""

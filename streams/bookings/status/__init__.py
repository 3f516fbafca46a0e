"""What each person is told of their booking."""

"""Answers at once: receipts for bookings, and quotes for journey planners."""

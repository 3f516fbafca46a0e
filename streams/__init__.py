"""The wire format, the state machine of a region's bookings, and the Faust agents around it."""

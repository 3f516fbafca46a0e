"""A booking while it has no ride: open, owed a receipt, or stranded."""

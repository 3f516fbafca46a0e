"""The work that the fold hands out, and what it writes when a result comes back."""

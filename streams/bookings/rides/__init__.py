"""An announced ride: its revisions, its driver's reports and answers, and the breaks around it."""

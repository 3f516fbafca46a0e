"""Changes to who rides where, between windows: spare seats, orders, and room for a wheelchair."""

"""The event log: its records, its file, and what it is checked against."""

"""Rebuild a run from its records, and refuse a record that it cannot have made."""

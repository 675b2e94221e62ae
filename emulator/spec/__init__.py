"""The scenario's schema, and its loader."""

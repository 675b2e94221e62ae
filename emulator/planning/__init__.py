"""Who holds what, and whether it can work."""

"""Bounds that are proved, by interval arithmetic or with their rounding accounted for."""

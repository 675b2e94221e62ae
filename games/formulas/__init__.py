"""Games given as formulas."""

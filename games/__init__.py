"""Costs, gradients, action sets and formulas."""

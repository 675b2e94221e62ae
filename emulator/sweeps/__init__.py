"""A scenario over many seeds, and a grid of its keys."""

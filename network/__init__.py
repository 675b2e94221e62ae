"""Graphs, who holds which estimate, messages, channels and time."""

"""Read a stored run: verify it, query it, and draw it."""

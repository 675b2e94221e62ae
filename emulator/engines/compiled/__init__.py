"""The compiled engine: numba loops over flat arrays, with no tasks. It needs the `fast` extra."""

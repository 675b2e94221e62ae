"""Log records, the rebuild of global state from them, and the checks on it."""

"""The shipped scenarios and their launch scripts."""

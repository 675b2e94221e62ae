"""The scenario schema and loader, the shipped scenarios and their launch scripts."""

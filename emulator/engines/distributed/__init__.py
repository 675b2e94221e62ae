"""A run over several processes, containers or hosts. docs/distributed.md gives the design."""

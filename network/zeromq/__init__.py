"""Lines between processes, over ZeroMQ."""

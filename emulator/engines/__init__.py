"""Run a plan: on tasks, compiled, or over several processes."""

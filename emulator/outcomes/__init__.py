"""Results, their words, and the run folder."""

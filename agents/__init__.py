"""The update rule, the player task, the clock and the logger."""

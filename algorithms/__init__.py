"""The interface of an algorithm, the built-in ones, and the step rules."""

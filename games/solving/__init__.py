"""A game seen whole: best responses, equilibria, and the assumptions of the paper."""

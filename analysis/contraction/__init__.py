"""The contraction lemma, which says that mixing shrinks the expected disagreement by a factor γ.

- `constants.py`: γ and γ_anchored, worked out from the graph and the chances of its edges.
- `weighted.py`: our mended lemma for graphs on which γ is 1 or more, with its γ_weighted.
- `measured.py`: the factor by which each event of a run really changed the disagreement.
- `statistics.py`: the test of those measured ratios against a constant.
- `perturbed.py`: the same check on a network with losses, delays, noise, faults or phases. It
  takes its constants from `regimes.py`, and its ratios from `probes.py`.

docs/method.md states the lemma, and says where we depart from the paper.
"""

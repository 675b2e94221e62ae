"""The contraction lemma: its constants, and the ratios that a run is held to."""

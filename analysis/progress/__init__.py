"""Where a run is heading: whether it closes in, has levelled off, cycles or stalls."""

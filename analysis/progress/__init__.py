"""Where a run is heading: whether it closes in, has levelled off, cycles or stalls.

The logger uses these to stop a run that will not converge, and the diagnosis to say why.

- `course.py`: samples of the run, their trend, and the equilibria that lie about them. Start here.
- `floor.py`: whether the error has levelled off, as it does under noise, rounding or a lie.
- `giving_up.py`: whether a run that was given no length cycles or has stalled.
- `lying.py`: whether the honest players withstand a lie with no end, or are deceived.
- `standing.py`: where the run stands if the estimates, or the liars, are left out.
- `landscape.py`: what the costs are like at a point, and whether gradient play is stable there.
"""

"""Run one scenario over many seeds, named variants and a grid of its keys.

A point is a variant with one combination of the grid's values, a trial is the run of one point with
one seed, and a row is a trial's results.

- `sweep.py`: start here. It plans the points, runs what is left, and writes the table and figures.
- `grid.py`: the seeds, and the variants crossed with the grid.
- `trial.py`: one trial, as a worker makes it. `courses.py` makes its curves, and `metrics.py` calls
  the user's own measures.
- `pools.py`: the workers, which are local processes or a Dask cluster.
- `journal.py`: the sweep's folder, to which each row is added as it comes.
- `resuming.py`: the test that stored rows belong to the user's code as it is now.
- `outcome.py`: `SweepResult`, which the caller gets. `curves.py` lays its curves out.
- `stored.py`: writes the result's files, and opens a stored sweep.
"""

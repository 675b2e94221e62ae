"""Read a stored run: verify it, query it, and draw it. Nothing here changes the run.

- Rebuilding: `replaying` opens a run folder and replays its log, and `sampling` takes the state on
  the way. `history` turns that into the arrays of `nashnet.open_run`, and `recorded` adds what a
  user's class recorded.
- Judging: `verification` gives the verdict of `nashnet verify`, with `claims` for the stop record
  and the scenario, `stored_summary` for summary.json, and `refutation` for the certificate.
- Querying: `logview` is `nashnet log`.
- Drawing: `report` fills in report.html with what `trace` gathers. The figures are in
  `run_figures`, `recorded_figure`, `diagrams` and `sweep_figures`, which share `style` and
  `plotting`. `paper_figure` is the one that a user draws from a sweep, and edits.
"""

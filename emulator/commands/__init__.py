"""The `nashnet` command line, built with typer.

- `cli.py`: the program itself, which lists the commands.
- `running.py`: run, check, list and new.
- `inspecting.py`: verify, log and report.
- `watching.py`: watch.
- `sweeping.py`: sweep.
- `spreading.py`: role and compose, for runs across hosts or containers.
- `terminal.py`: the options, output and exit statuses that they share.

A command's docstring is its `--help` text. Each command imports what it needs when it runs, so that
`--help` is quick.
"""

"""The entry point of the Docker image, in the containers that `compose.py` describes.

It unpacks the scenario from the environment, gives up root, and becomes `nashnet role`. Only the
logger starts as root. Docker makes a missing ./runs as root, and nobody else could then hand the
run folder to the user, who is taken to be the owner of the Compose file's folder.
"""

import itertools
import os
import secrets
import sys
import tomllib
from pathlib import Path

from nashnet.outcomes.folder import fresh_folder

PORT = 7000
"""The port on which every role listens, each in its own container."""
PART = 30_000
"""The most characters in one environment variable. Linux limits one to 128 KiB, and a character
takes up to four bytes."""

_NOBODY = 65534
"""The user and group `nobody`, which the logger becomes if the folder's owner is root."""
_SECRET = Path("/secret/run")
_SECRET_BYTES = 32
"""The random bytes in the run's secret, which is the length of a CURVE key."""


def variable_prefix(file: str) -> str:
    """The name of a file's variables, but for the number of the part: NASHNET_SCENARIO_, say."""
    return f"NASHNET_{file.partition('.')[0].upper()}_"


def _unpack(file: str) -> str:
    """The text of a file, joined from its variables. It is empty if there are none."""
    parts = (os.environ.get(f"{variable_prefix(file)}{n}") for n in itertools.count(1))
    return "".join(part or "" for part in itertools.takewhile(bool, parts))


def _drop_root(name: str) -> Path:
    """Make the run's secret and its folder, which is returned, and become that folder's owner."""
    draft = _SECRET.with_suffix(".new")
    draft.write_text(secrets.token_hex(_SECRET_BYTES))
    draft.chmod(0o644)  # the volume is in memory, and only this run's containers have it
    draft.replace(_SECRET)
    owner, runs = Path("/owner").stat(), Path("/runs")
    if runs.stat().st_uid == 0:
        os.chown(runs, owner.st_uid, owner.st_gid)
    folder = fresh_folder(runs, name)
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (_NOBODY, _NOBODY)
    folder.chmod(0o775)
    os.chown(folder, owner.st_uid, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    return folder


def main() -> None:
    scenario = _unpack("scenario.toml")
    command = [sys.executable, "-P", "-m", "nashnet"]
    if not scenario:  # `docker run IMAGE ...` is the plain command
        os.execv(sys.executable, [*command, *sys.argv[1:]])
    options = {
        "logger": f"logger:{PORT}",
        "clock": f"clock:{PORT}",
        "workers": os.environ["NASHNET_WORKERS"],
        "wait": os.environ["NASHNET_WAIT"],
        "secret": str(_SECRET),
        "listen": "0.0.0.0",
    }
    if sys.argv[1] == "logger":
        options["out"] = str(_drop_root(tomllib.loads(scenario)["name"]).relative_to("/"))
    os.chdir("/")
    for file in ("scenario.toml", "game.py", "algorithm.py"):
        Path("/tmp", file).write_bytes(_unpack(file).encode())
    flags = [f"--{key}={value}" for key, value in options.items()]
    os.execv(sys.executable, [*command, "role", *sys.argv[1:], "/tmp/scenario.toml", *flags])


if __name__ == "__main__":
    main()

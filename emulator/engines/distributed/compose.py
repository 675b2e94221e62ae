"""Write the Docker Compose file of a scenario, for `nashnet compose`.

The file has a service for each role. The scenario is inside it, in environment variables that
`container.py` unpacks, so it needs no other file.
"""

import os
from pathlib import Path
from typing import Any

import yaml

from nashnet.engines.distributed.container import PART, PORT, variable_prefix
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.protocol import CLOCK, LOGGER
from nashnet.spec.errors import InputError

BASE = "python:3.12-slim"
"""The image on which ours is built, unless $NASHNET_BASE names another."""
_MAX_SCENARIO_BYTES = 1_000_000
"""The limit on a scenario with its Python files. All of it goes into each container's environment,
whose whole size the system limits."""
_NO_WRAPPING = 10**6
"""A width at which the YAML writer folds no line."""
_HEADER = """\
# Written by `nashnet compose`. This runs it, and exits with the verdict:
#
#     docker compose -f THIS-FILE up --build --exit-code-from logger
#
"""
_PAGE, _PAGE_PORT = "watch", 8000
"""The name of the service that shows the run, and of its network; and the port that it is on."""
_WATCH_HEADER = f"""\
# The run is shown at http://127.0.0.1:{_PAGE_PORT}/, or on the port in NASHNET_PORT.
# Without --exit-code-from, that page stays after the run has ended.
#
"""


class _Dumper(yaml.SafeDumper):
    """A YAML writer for people: text of many lines is a block, and a tuple takes one line.

    The one thing that the document repeats, the services' common part, gets the anchor `role`.
    """

    def represent_text(self, text: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)

    def represent_words(self, words: tuple[str, ...]) -> yaml.Node:
        return self.represent_sequence("tag:yaml.org,2002:seq", words, flow_style=True)

    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, dict)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "role"


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(tuple, _Dumper.represent_words)


def _literal(text: str) -> str:
    """Escape text for Compose, which would put the host's variables in place of $NAME."""
    return text.replace("$", "$$")


def checkout() -> Path | None:
    """The source tree that this package runs from, if it does."""
    root = Path(__file__).resolve().parents[3]
    return root if (root / "Dockerfile").is_file() and (root / "emulator").is_dir() else None


def _environment(layout: Layout) -> dict[str, str]:
    """The scenario's files, cut into numbered environment variables."""
    scenario, variables = layout.plan.scenario, {}
    scenario.require_stored_whole()
    for section in ("game", "algorithm"):
        if getattr(getattr(scenario.spec, section), "module", None):
            raise InputError(
                f"{scenario.source}: the image has no {section}.module. Use {section}.file."
            )
    files = scenario.to_files()
    if sum(map(len, files.values())) > _MAX_SCENARIO_BYTES:
        raise InputError(
            f"{scenario.source}: written out it is over {_MAX_SCENARIO_BYTES:,} bytes, the "
            "limit for a Compose file. Use --processes, or `nashnet role`."
        )
    for name, content in files.items():
        try:
            text = content.decode()
        except UnicodeError:
            raise InputError(f"{scenario.source}: its {name} is not UTF-8. Save it so.") from None
        for number, start in enumerate(range(0, len(text), PART), 1):
            variables[f"{variable_prefix(name)}{number}"] = _literal(text[start : start + PART])
    return variables


def _watcher(common: dict[str, Any]) -> dict[str, Any]:
    """The service that shows the run. It has none of the run's secret, scenario or network."""
    return {
        **{key: value for key, value in common.items() if key not in ("volumes", "environment")},
        "command": ("watch", "/runs", "--host=0.0.0.0", f"--port={_PAGE_PORT}"),
        "volumes": ("./runs:/runs:ro",),
        "networks": (_PAGE,),
        "ports": (f"127.0.0.1:${{NASHNET_PORT:-{_PAGE_PORT}}}:{_PAGE_PORT}",),
    }


def compose_file(
    layout: Layout, folder: Path, source: Path | None, wait: float, *, watch: bool = False
) -> str:
    """Return the text of the Compose file, which is to be stored in `folder`.

    It builds its image from the `source` tree, or without one uses the image `nashnet`. `wait` is
    how many seconds a role waits for a silent peer. With `watch`, a further service serves the page
    of `nashnet watch` on the host's loopback.
    """
    image, build = "nashnet", {}
    if source is not None:
        same = source.resolve() == folder.resolve()
        context = "." if same else _literal(os.fspath(source.resolve()))
        # Only the logger's service builds it. The project's name keeps other checkouts' apart.
        image = "${COMPOSE_PROJECT_NAME:-local}-nashnet"
        build = {"build": {"context": context, "args": {"BASE": f"${{NASHNET_BASE:-{BASE}}}"}}}
    common: dict[str, Any] = {
        "image": image,
        "pull_policy": "never",
        "read_only": True,
        "tmpfs": ("/tmp",),
        "cap_drop": ("ALL",),
        "security_opt": ("no-new-privileges:true",),
        "volumes": ("secret:/secret",),
        "environment": {
            "NASHNET_WORKERS": ",".join(f"{worker}:{PORT}" for worker in layout.workers),
            "NASHNET_WAIT": f"{wait:g}",
            **_environment(layout),
        },
    }
    services = {role: {"<<": common, "command": (role,)} for role in (CLOCK, *layout.workers)}
    logger = {
        "<<": common,
        **build,
        "command": (LOGGER,),
        "user": "root",
        "cap_add": ("CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"),
        "volumes": ("secret:/secret", "./runs:/runs", ".:/owner:ro"),
    }
    memory = {"driver_opts": {"type": "tmpfs", "device": "tmpfs", "o": "mode=1777,size=1m"}}
    document: dict[str, Any] = {
        "x-role": common,
        "services": {LOGGER: logger, **services},
        "networks": {"default": {"internal": True}},
        "volumes": {"secret": memory},
    }
    if watch:  # a port cannot be published from an internal network
        document["services"][_PAGE] = _watcher(common)
        document["networks"][_PAGE] = {}
    text = yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_NO_WRAPPING
    )
    return (_HEADER + _WATCH_HEADER * watch) + text.replace(
        "\n    '<<': *role\n", "\n    <<: *role\n"
    )

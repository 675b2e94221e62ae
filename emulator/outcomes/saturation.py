"""The diagnosis of a run whose links had too little bandwidth for what the players sent."""

from nashnet.analysis.log.records import Json
from nashnet.analysis.replay.audit import Audit
from nashnet.outcomes.advice import diagnosis
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import LinksSpec, OverrideSpec, Spec

_DROPPED = 0.05
"""The links are saturated if their queues drop this share of the messages."""

_TIMED_OUT = 0.5
"""They are too slow for the timeout if this share of the pulls is given up."""

_HEADROOM = 4
"""The advised bandwidth is this many times the mean need, as messages come in bursts."""

_ADVISED_QUEUE = 32
"""A queue that is shorter than this, and drops messages, is advised this length."""


def saturation(spec: Spec, audit: Audit) -> Json | None:
    """The diagnosis, if queues overflowed or only grew, or replies took too long to send."""
    conditions = audit.model.conditions
    edges = len(audit.model.graph.senders)
    if not (conditions.has_bandwidth and edges and audit.time):
        return None
    messages, dropped = audit.messages(), audit.exchanges.lost.get("queue", 0)
    bandwidths = [link.bandwidth or float("inf") for link in conditions.links]
    needed = offered = messages["bits"] / audit.time / edges
    pulls, timeouts = messages["against_edges"], audit.exchanges.counts["timeout"]
    words = []
    if dropped > _DROPPED * messages["sent"]:
        words.append(f"Full queues dropped {dropped:,} of {messages['sent']:,} messages.")
    if offered > max(bandwidths):
        words.append(
            f"An edge was given {figure(offered, 3)} bits a second on average, which is more than "
            "it can send."
        )
    if spec.links.timeout is not None and timeouts > _TIMED_OUT * pulls > 0:
        in_time = messages["bits"] / pulls / conditions.timeout
        if in_time > min(bandwidths):
            words.append("A reply takes longer to send than links.timeout allows.")
            needed = max(needed, in_time)
    if not words:
        return None
    overrides: Json = {}
    tables: dict[str, LinksSpec | OverrideSpec] = {"links": spec.links}
    tables |= {f"links.override.{n}": each for n, each in enumerate(spec.links.override or (), 1)}
    for key, table in tables.items():
        if table.bandwidth:
            overrides[f"{key}.bandwidth"] = round_up(_HEADROOM * max(needed, table.bandwidth))
        if dropped and table.queue is not None and table.queue < _ADVISED_QUEUE:
            overrides[f"{key}.queue"] = _ADVISED_QUEUE
    advice = ["The links are saturated.", *words, "Send less, or give them more bandwidth."]
    return diagnosis("saturated", " ".join(advice), overrides)

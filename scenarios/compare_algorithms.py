"""Compare the built-in algorithms on the same games and networks.

Each sweep's folder has comparison.png. A number as the argument sets how many seeds.
"""

import sys

import nashnet

ALGORITHMS = [
    {"name": "gossip"},
    {"name": "gossip", "exchange": "push"},
    {"name": "gradient-play"},
    {"name": "proximal"},
    {"name": "tracking"},
]
LINKS = {"perfect": {}, "lossy": {"links.loss": 0.3, "links.latency": 0.2}}

if __name__ == "__main__":
    for game in ("cournot", "ev-charging"):
        for name, links in LINKS.items():
            study = nashnet.sweep(
                game,
                seeds=int(sys.argv[1]) if sys.argv[1:] else 3,
                grid={"algorithm": ALGORITHMS},
                overrides={"clock.mode": "poisson", **links},
                out=f"sweeps/{game}-{name}",
            )
            print(study, end="\n\n")

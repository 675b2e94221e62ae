"""Compare the steps and the mixing rules over 1,000 seeds of the social-media game.

It needs the `fast` extra. A number as the argument sets how many seeds.
"""

import sys

import nashnet

if __name__ == "__main__":
    study = nashnet.sweep(
        "social-media",
        seeds=int(sys.argv[1]) if sys.argv[1:] else 1000,
        grid={
            "algorithm.step": ["harmonic", 0.1, "auto"],
            "algorithm.mixing": ["average", "newest"],
        },
        overrides={"run.engine": "compiled", "run.max_events": 100_000},
        out="sweeps/step-study",
    )
    print(study)

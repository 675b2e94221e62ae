"""Compare the steps and the mixing rules over 1,000 seeds, and the steps under noise over 50.

It needs the `fast` extra. A number as the argument sets how many seeds.
"""

import sys

import nashnet

if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 1000
    study = nashnet.sweep(
        "social-media",
        seeds=seeds,
        grid={
            "algorithm.step": ["harmonic", 0.1, "auto"],
            "algorithm.mixing": ["average", "newest"],
        },
        overrides={"run.engine": "compiled", "run.max_events": 100_000},
        out="sweeps/step-study",
    )
    noisy = nashnet.sweep(
        "noisy-links",
        seeds=min(seeds, 50),
        grid={"algorithm.step": [0.1, 0.02, "harmonic", "auto"]},
        overrides={"run.engine": "compiled", "run.max_events": 300_000, "run.tolerance": 0},
        out="sweeps/noise-study",
    )
    print(study, noisy, sep="\n\n")

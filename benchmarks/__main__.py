"""Print nashnet's speed as ratios to baselines that are measured in the same run."""

import argparse

from benchmarks import race, scale


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=50_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--race-only", action="store_true", help="leave out the large runs")
    parser.add_argument(
        "--job", action="append", help="race only this, such as quadratic-5 or crash"
    )
    options = parser.parse_args()
    race.race(options.events, options.rounds, options.job)
    if not (options.race_only or options.job):
        scale.scale()
        scale.start_up()
        scale.market()


if __name__ == "__main__":
    main()

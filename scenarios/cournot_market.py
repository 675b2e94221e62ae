"""Build a scenario in Python: one market on three graphs."""

import nashnet

if __name__ == "__main__":
    for generator in ("complete", "ring", "path"):
        scenario = {
            "name": f"market-{generator}",
            "game": {"kind": "cournot", "unit_cost": [5, 10, 15, 20]},
            "network": {"generator": generator, "players": 4},
        }
        result = nashnet.run(scenario)
        gamma = result.checks["contraction"]["gamma"]
        print(
            f"{generator}: γ = {gamma:.3f}, converged: {result.converged}, {result.events} events"
        )

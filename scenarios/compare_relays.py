"""Run Algorithm 2 on a graph where it goes wrong, without relays and with them."""

import nashnet

if __name__ == "__main__":
    for estimates in ("interference", "relayed"):
        overrides = {"network.estimates": estimates}
        found = nashnet.check("relays", overrides=overrides)
        result = nashnet.run("relays", overrides=overrides, force=True)
        print(f"{estimates}: unreachable {found.summary['unreachable']}")
        print(f"  converged: {result.converged}, residual {result.residual:.2g}")

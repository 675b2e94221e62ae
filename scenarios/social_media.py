"""Run the paper's example, and compare the result with the published equilibrium."""

import nashnet

PUBLISHED = {"1": 0, "2": 0, "3": 0.42, "4": 2.24, "5": 0.14}

if __name__ == "__main__":
    result = nashnet.run("social-media", seed=1)
    print(result, end="\n\n")
    for user, published in PUBLISHED.items():
        print(f"user {user}: {result.actions[user]:.4f} here, {published} in the paper")
    raise SystemExit(0 if result.ok else 1)

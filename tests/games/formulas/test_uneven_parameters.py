"""Parameters that only some players have, or that follow actions of unequal size."""

from pathlib import Path

import numpy as np
import pytest

import nashnet
from nashnet.spec.loader import load

WISHES = [[1], [2, 3], [4, 5, 6]]
WISHING = "sum((x[i][t] - w[i][t])^2 for t in slots)"
WITH_A_SUM = f"{WISHING} + sum(x[j][1] for j in others)"


def growing(wishes, cost=WISHING, **keys):
    """Three players with one, two and three slots."""
    players = {str(size): {"size": size} for size in (1, 2, 3)}
    game = {"cost": cost, "bounds": [0, 9], "players": players, "parameters": {"w": wishes}}
    return {"game": game | keys, "network": {"generator": "ring", "players": 3}}


def slopes_at_zero(scenario):
    game = load(scenario).game
    row = np.zeros(game.sizes.sum())
    return np.hstack([game.cost(player, game.everyone).gradient(row) for player in game.everyone])


def bimatrix(second_payoff="B[s][t]"):
    """The first player has two strategies and the second has three, each with its own matrix."""
    payoff = "sum(x[1][s] * {} * x[2][t] for s in slots(1) for t in slots(2))"
    first = {"payoff": payoff.format("A[s][t]"), "parameters": {"A": [[3, 0, 1], [4, 2, 2]]}}
    second = {"payoff": payoff.format(second_payoff), "parameters": {"B": [[5, 0, 0], [1, 2, 3]]}}
    players = {"1": first | {"size": 2}, "2": second | {"size": 3}}
    game = {"bounds": [0, 1], "budget": 1, "players": players}
    return {"game": game, "network": {"generator": "ring"}}


def test_each_player_has_a_matrix_of_its_own():
    """The second row dominates the first, and the third column is the best reply to it."""
    result = nashnet.run(bimatrix())
    assert result.ok
    assert result.x == pytest.approx([0, 1, 0, 0, 1], abs=1e-6)
    assert nashnet.verify(result.folder).ok


def test_a_player_cannot_read_the_matrix_that_only_another_has():
    with pytest.raises(nashnet.InputError, match=r"parameters\.A.*player '2' has no value\. Add"):
        load(bimatrix("A[s][t]"))


@pytest.mark.parametrize("overrides", [{}, {"algorithm.name": "tracking"}])
def test_values_follow_the_size_of_each_action(overrides):
    result = nashnet.run(growing(WISHES, WITH_A_SUM), overrides=overrides)
    assert result.ok
    assert result.x == pytest.approx([1, 2, 3, 4, 5, 6], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("firm,a,b,c\n1,1,,\n2,2,3,\n3,4,5,6\n", "w[i][t]"),
        ("firm,a,b,c\n3,4,5,6\n1,1\n2,2,3\n", "w[i][t]"),
        ("slot,1,2,3\na,1,2,4\nb,,3,5\nc,,,6\n", "w[t][i]"),
    ],
)
def test_a_file_may_leave_out_the_slots_that_an_action_lacks(text, reference):
    Path("w.csv").write_text(text)
    scenario = growing({"file": "w.csv"}, WISHING.replace("w[i][t]", reference))
    assert slopes_at_zero(scenario).tolist() == [-2, -4, -6, -8, -10, -12]


def test_a_hole_in_a_file_is_refused():
    Path("w.csv").write_text("firm,a,b,c\n1,1,,\n2,2,3,\n3,4,,6\n")
    with pytest.raises(nashnet.InputError, match="line 4: column 3 is empty"):
        load(growing({"file": "w.csv"}))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (growing([[1], [2], [4, 5, 6]]), "player '2' has no value for slot 2"),
        (growing([[1], [2, 3], [4, 5, 6, 7]]), "4 values for 1 or 2 or 3 slots"),
        (growing({"1": [1], "3": [4, 5, 6]}), "player '2' has no value. Add one"),
        (growing([1, 2], "sum(x[i][t] * w[t] for t in slots)"), "it has no value for slot 3"),
        (
            growing(WISHES, "sum(x[i][t] * w[j][t] for t in slots for j in others)"),
            "player '1' has no value for slot 2",
        ),
        (
            growing(WISHES, constraints={"a": "x[3][t] <= w[2][t] for t in slots(3)"}),
            "player '2' has no value for slot 3",
        ),
    ],
)
def test_a_value_that_was_not_given_cannot_be_read(scenario, words):
    with pytest.raises(nashnet.InputError, match=words):
        load(scenario)


def test_nor_can_it_be_read_in_a_game_of_sums():
    with pytest.raises(nashnet.InputError, match="player '2' has no value for slot 2"):
        nashnet.run(
            growing([[1], [2], [4, 5, 6]], WITH_A_SUM), overrides={"algorithm.name": "tracking"}
        )

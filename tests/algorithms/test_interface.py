"""What a user's class may know and do: each method against values that are worked out by hand."""

import numpy as np
import pytest
from support import records, verdicts, write_records

import nashnet

UNIT_COSTS = np.array([10.0, 14, 18, 22])
MARKET = {"kind": "cournot", "unit_cost": UNIT_COSTS.tolist(), "bounds": [0, 50]}
EQUILIBRIUM = (100 + UNIT_COSTS.sum()) / 5 - UNIT_COSTS
EDGES = [[1, 2, 3.0], [2, 3, 0.5], [3, 4], [4, 1], [1, 3, 2.5], [2, 1]]
LOSSY = {"clock.mode": "poisson", "links": {"loss": 0.2, "latency": 0.1, "duplicate": 0.1}}


def play(algorithm, events=60, *, game=MARKET, edges=EDGES, processes=None, **overrides):
    scenario = {"game": game, "network": {"players": 4, "edges": edges}, "algorithm": algorithm}
    run = {"run.max_events": events, "run.tolerance": 0, "run.reference": False}
    overrides = run | {key.replace("__", "."): value for key, value in overrides.items()}
    return nashnet.run(scenario, overrides=overrides, processes=processes)


def costs(x):
    return x * (UNIT_COSTS - 100 + x.sum())


def recorded(result, name):
    """The first value that each player recorded under a name."""
    lines = reversed(records(result.folder, "record"))
    return {line["player"]: line["values"][name] for line in lines if name in line["values"]}


def holds(result, algorithm):
    again = nashnet.verify(result.folder, algorithm=algorithm)
    return again.ok and verdicts(again)["replay"] == verdicts(result)["replay"] == "holds"


class Everything(nashnet.Algorithm):
    """It uses each method that asks the world for something, and moves by what it is told."""

    def start(self):
        self.record(began=self.now(), first=self.realised_cost())

    def wake(self):
        self.pull()
        self.push(self.estimates.copy(), bits=9.5)

    def answer(self, receiver):
        return self.reply(self.estimates.copy(), bits=3)

    def hear(self, sender, message):
        self.estimates += self.weights()[sender] * (message - self.estimates)
        jolt = 1e-4 * self.realised_cost() + 1e-3 * self.now()
        self.move(self.project(self.action - 0.1 * self.gradient() + jolt))
        self.record(jolt=jolt, heard=self.estimates[[self.slot(sender)]])


ALL_KEYS = {
    **LOSSY,
    "game.noise": 0.5,
    "algorithm.weights": "metropolis",
    "faults": [{"kind": "crash", "players": [2], "at": 2, "until": 4}],
}


def test_every_method_replays_under_loss_noise_and_a_crash():
    result = play(Everything, 200, **ALL_KEYS)
    assert result.events == 200
    assert holds(result, Everything)
    starts = [line for line in records(result.folder, "record") if "began" in line["values"]]
    assert [(line["player"], line["values"]["began"]) for line in starts][3:] == [
        ("4", 0),
        ("2", 4),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["poisson", "rounds"])
def test_every_method_gives_the_same_log_over_processes(mode):
    keys = {**ALL_KEYS, "clock.mode": mode}
    one, many = (play(Everything, 120, processes=count, **keys) for count in (None, 2))
    assert one.events == 120
    assert records(one.folder) == records(many.folder)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [None, 2])
def test_every_method_replays_in_real_time(processes):
    clock = {"mode": "poisson", "time": "real", "rate": 30}
    result = play(Everything, 100, processes=processes, clock=clock, game__noise=0.5)
    assert result.events == 100
    assert holds(result, Everything)


@pytest.mark.slow
def test_every_method_and_key_goes_through_a_sweep():
    scenario = {"game": MARKET, "network": {"edges": EDGES}, "algorithm": Everything}
    grid = {"game.noise": [0, 2], "algorithm.weights": ["uniform", "given"]}
    keys = {**LOSSY, "run.max_events": 80}
    rows = nashnet.sweep(scenario, seeds=1, grid=grid, overrides=keys).rows
    assert len({row["residual"] for row in rows}) == 4
    last = keys | {key: values[-1] for key, values in grid.items()}
    alone = nashnet.run(scenario, seed=rows[-1]["seed"], overrides=last)
    assert rows[-1]["residual"] == alone.residual


@pytest.mark.parametrize(
    ("kind", "field"), [("record", "values"), ("receive", "realised"), ("send", "bits")]
)
def test_an_edit_to_what_was_told_recorded_or_declared_is_found_at_its_line(kind, field):
    folder = play(Everything, 20).folder
    lines = records(folder)
    line = [each for each in lines if each["event"] == kind and field in each][-2]
    line[field] = {"values": {"jolt": 1.0, "heard": [2.0]}, "realised": [1.0], "bits": 1}[field]
    write_records(folder, lines)
    wrong = nashnet.verify(folder, algorithm=Everything).checks["replay"]["first_wrong"]
    assert wrong["line"] - line["n"] == (kind == "record")  # a record's call follows it


def test_bits_are_counted_as_declared_and_rounded_up():
    result = play(Everything, 100, **LOSSY)
    kinds = [line["message"] for line in records(result.folder, "send")]
    assert result.summary["messages"]["bits"] == 10 * kinds.count("push") + 3 * kinds.count("reply")


@pytest.mark.parametrize("name", ["gossip", "gradient-play"])
def test_a_message_with_no_declared_size_has_64_bits_for_each_number(name):
    messages = play({"name": name}).summary["messages"]
    assert messages["bits"] == 64 * messages["numbers"] > 0


class Observer(nashnet.Algorithm):
    def wake(self):
        self.record(before=self.realised_cost())
        self.move(50 * self.random.random())
        self.record(after=self.realised_cost(), time=self.now())


@pytest.mark.parametrize("mode", ["poisson", "rounds"])
def test_the_realised_cost_is_that_of_the_true_actions_on_a_graph_with_no_edges(mode):
    result = play(Observer, edges=[], clock={"mode": mode, "rate": 3})
    x = np.array([line["row"][k] for k, line in enumerate(records(result.folder, "init"))])
    pairs = zip(*(records(result.folder, kind) for kind in ("record", "update")), strict=True)
    for number, (line, update) in enumerate(pairs):
        player = int(update["player"]) - 1
        if mode == "poisson" or number % 4 == 0:
            before = costs(x)
        x[player] = update["action"]
        after = before if mode == "rounds" else costs(x)
        expected = {"before": before[player], "after": after[player], "time": update["t"]}
        assert line["values"] == pytest.approx(expected)
    assert result.events == 60
    assert holds(result, Observer)


class TwoPoints(nashnet.Algorithm):
    """Payoff-only play, with a slope from the costs at two actions."""

    def wake(self):
        here, seen = self.action, []
        for trial in (here + 0.01, here - 0.01):
            self.move(self.project(trial))
            seen.append((self.action, self.realised_cost()))
        (high, above), (low, below) = seen
        self.move(self.project(here - 0.3 * (above - below) / (high - low)))


class TwoPointsAlone(TwoPoints):
    holds_estimates = False


@pytest.mark.parametrize("algorithm", [TwoPoints, TwoPointsAlone])
@pytest.mark.parametrize("game", [MARKET, {"kind": "quadratic"}], ids=["sums", "no sums"])
def test_payoff_only_play_converges_with_no_message(algorithm, game):
    result = play(algorithm, 5000, game=game, edges=[], run__tolerance=1e-6)
    assert result.ok
    assert result.summary["messages"]["sent"] == 0
    expected = EQUILIBRIUM if game is MARKET else play({}, 9999, game=game, run__tolerance=1e-7).x
    assert result.x == pytest.approx(expected, abs=1e-5)
    assert holds(result, algorithm)


def test_gossip_is_still_refused_on_a_graph_with_no_edges():
    with pytest.raises(nashnet.InputError, match="not strongly connected"):
        play({}, edges=[])


class Sampler(nashnet.Algorithm):
    def wake(self):
        at = np.full(4, 10.0)
        self.record(gradients=[self.gradient(at) for _ in range(400)], cost=self.cost(at))
        self.record(costs=[self.realised_cost() for _ in range(400)])
        self.move(self.action)


def test_noise_is_independent_with_the_stated_deviation():
    result = play(Sampler, 4, game__noise=3, clock__mode="rounds", initial={"actions": 10})
    assert list(recorded(result, "cost").values())[::-1] == pytest.approx(costs(np.full(4, 10.0)))
    errors = []
    for name, exact in (("gradients", UNIT_COSTS - 50), ("costs", costs(np.full(4, 10.0)))):
        errors += [np.subtract(recorded(result, name)[str(k + 1)], exact[k]) for k in range(4)]
    assert np.mean(errors, axis=1) == pytest.approx(0, abs=4 * 3 / 20)
    assert np.std(errors, axis=1) == pytest.approx(3, rel=0.15)
    assert np.corrcoef(errors) == pytest.approx(np.eye(8), abs=0.2)


@pytest.mark.parametrize("name", ["gossip", "gradient-play", "proximal", "tracking"])
def test_a_built_in_algorithm_sees_the_noise_and_is_replayed(name):
    exact, noisy = (play({"name": name}, 300, game__noise=level, **LOSSY) for level in (0, 0.1))
    assert 1e-4 < np.abs(noisy.x - exact.x).max() < 1
    assert holds(noisy, None)


def test_a_noisy_step_of_gossip_is_off_by_the_noise_in_a_vector_too():
    game = {"cost": "sum((x[i][t] - t)^2 for t in slots) / 2", "size": 2, "bounds": [-50, 50]}
    result = play({"step": 1.0}, 400, game=game, game__noise=0.5, faults=ALL_KEYS["faults"])
    errors = np.array([line["action"] for line in records(result.folder, "update")]) - [1, 2]
    assert np.cov(errors.T) == pytest.approx(np.eye(2) / 4, abs=0.06)
    assert holds(result, None)


class Weigher(nashnet.Algorithm):
    def wake(self):
        weights = self.weights()
        assert weights.keys() == {self.name, *self.senders}
        self.record(weights=[weights.get(str(k), 0) for k in range(1, 5)])
        self.move(self.action)


WEIGHTS = {
    "uniform": np.array([[2, 2, 0, 2], [3, 3, 0, 0], [2, 2, 2, 0], [0, 0, 3, 3]]) / 6,
    "metropolis": np.array([[1, 1, 0, 1], [1, 2, 0, 0], [1, 1, 1, 0], [0, 0, 1, 2]]) / 3,
    "given": [
        [1 / 3, 1 / 3, 0, 1 / 3],
        [0.75, 0.25, 0, 0],
        [5 / 8, 1 / 8, 1 / 4, 0],
        [0, 0, 0.5, 0.5],
    ],
}


@pytest.mark.parametrize("rule", WEIGHTS)
def test_the_weights_are_those_of_their_rule(rule):
    found = recorded(play(Weigher, 4, clock__mode="rounds", algorithm__weights=rule), "weights")
    assert np.array([found[str(k)] for k in range(1, 5)]) == pytest.approx(np.array(WEIGHTS[rule]))


def test_the_weights_are_those_of_the_phase():
    star = {"duration": 2, "generator": "star"}
    network = {"players": 4, "phases": [star, {"duration": 2, "edges": [[2, 3]]}]}
    keys = {"network": network, "network__edges": None, "algorithm__weights": "metropolis"}
    result = play(Weigher, 8, clock__mode="rounds", **keys)
    rows = np.array([line["values"]["weights"] for line in records(result.folder, "record")])
    assert (4 * rows[:4]).tolist() == [[1, 1, 1, 1], [1, 3, 0, 0], [1, 0, 3, 0], [1, 0, 0, 3]]
    assert (2 * rows[4:]).tolist() == [[2, 0, 0, 0], [0, 2, 0, 0], [0, 1, 1, 0], [0, 0, 0, 2]]
    assert holds(result, Weigher)


@pytest.mark.parametrize("rule", WEIGHTS)
def test_gradient_play_with_weights_and_a_step_for_each_player_is_its_matrix_form(rule):
    steps = np.array([0.1, 0.05, 0.2, 0.15])
    algorithm = {"name": "gradient-play", "weights": rule, "step": dict(enumerate(steps, 1))}
    result = play(algorithm, 40, clock__mode="rounds")
    rows = np.array([line["row"] for line in records(result.folder, "init")])
    for number in range(10):
        rows = np.array(WEIGHTS[rule]) @ rows if number else rows  # at first nothing is heard
        own = rows.diagonal()
        np.fill_diagonal(rows, np.clip(own - steps * (UNIT_COSTS - 100 + rows.sum(1) + own), 0, 50))
    assert result.estimates == pytest.approx(rows, abs=1e-10)
    assert holds(result, None)


def test_gossip_takes_each_players_own_step():
    steps = [0.1, 0.05, 0.2, 0.15]
    result = play({"step": steps}, **LOSSY)
    taken = {(line["player"], line["step"]) for line in records(result.folder, "update")}
    assert taken == set(zip("1234", steps, strict=True))
    assert holds(result, None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"algorithm.step": {1: 0.1}}, "player '2' has no value"),
        ({"algorithm.step": [0.1, 0.1, 0.1, 0]}, "above 0"),
        ({"algorithm.weights": "metropolos"}, "metropolis"),
        ({"algorithm.weights": "given", "network.edges": [*EDGES, [4, 2, -1]]}, "negative"),
        ({"game.noise": -1}, "from 0"),
        ({"game.noise": 1, "algorithm.name": "gossip", "run.engine": "compiled"}, "game.noise"),
    ],
)
def test_a_bad_key_is_refused(keys, words):
    with pytest.raises(nashnet.InputError, match=words):
        play({"name": "gradient-play"}, **keys)


def test_slots_and_bounds_in_a_game_of_mixed_actions():
    seen = {}

    class Looker(nashnet.Algorithm):
        def wake(self):
            seen[self.name] = self.slots(), self.bounds(), self.slot(int(self.name)) == self.own
            self.move(self.action)

    players = {
        1: {"cost": "x[1]^2 + x[2][1] * x[1] + x[4] * x[1]", "bounds": [0, np.inf]},
        2: {"cost": "x[2][1]^2 + x[2][2]^2", "size": 2, "bounds": [-1, 3]},
        **{k: {"cost": "x[i]^2", "bounds": [0, 1]} for k in (3, 4)},
    }
    play(Looker, 4, game={"players": players}, clock__mode="rounds")
    assert seen["1"] == ({"1": 0, "2": slice(1, 3), "4": 3}, (0, np.inf), True)
    assert seen["2"][0] == {"2": slice(0, 2)}
    assert np.array(seen["2"][1]).tolist() == [[-1, -1], [3, 3]]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda self: self.slot("9"), "no estimate of '9'"),
        (lambda self: self.push(1.0, bits=-1), "-1 bits. Give"),
        (lambda self: self.push(1.0, bits="8"), "'8' bits. Give"),
        (lambda self: self.record(x="text"), "Give a number"),
        (lambda self: self.record(x=[[1], [1, 2]]), "Give a number"),
        (lambda self: self.record(x=np.eye(2)), "ravel"),
        (lambda self: self.record(x=np.nan), "NaN"),
        (lambda self: self.record(x=np.ones(600), y=np.ones(401)), "over 1,000 numbers"),
        (lambda self: self.record(**{f"x{k}": 1 for k in range(33)}), "over 32 names"),
        (lambda self: self.record(**{"\x1b[2J": 1}), "printable"),
        (lambda self: (self.record(x=1), self.record(x=[1])), "one shape"),
        (lambda self: self.gradient([1.0]), "a row of 4 numbers"),
        (lambda self: self.move(np.nan), "outside its action set"),
        (lambda self: self.push(np.array([np.inf])), "not finite"),
        (lambda self: self.estimates.fill(np.nan), "finite numbers"),
        (lambda self: setattr(self, "action", 1.0), "in place"),
    ],
)
def test_a_bad_call_names_the_player_the_event_and_the_mend(call, words):
    class Mistaken(nashnet.Algorithm):
        def wake(self):
            call(self) if self.name == "3" else self.move(self.action)

    detail = play(Mistaken, clock__mode="rounds").summary["detail"]
    assert words in detail
    assert detail.startswith("player 3: ")
    assert detail.endswith("(at event 3)")


class Older(nashnet.Algorithm):
    """It has uses of its own for the names of methods that came after it."""

    constraints = None
    reply = "a class attribute"

    def start(self):
        self.now, self.slots, self.bounds = 0, [], (0, 50)

    def record(self, message):
        self.slots.append(message)

    def realised_cost(self, message):
        return (self.estimates + message) / 2

    def wake(self):
        if not hasattr(self, "weights"):
            self.weights = 0.1
        self.slot = getattr(self, "slot", 0) + 1
        self.pull()

    def hear(self, sender, message):
        self.record(message)
        self.estimates = self.realised_cost(message)
        self.estimates[self.own] = self.action
        self.move(float(np.clip(self.action - self.weights * self.gradient(), *self.bounds)))


def test_an_older_class_keeps_its_own_names():
    result = play(Older, **LOSSY)
    assert result.x == pytest.approx(play({"step": 0.1}, **LOSSY).x, abs=1e-12)
    assert holds(result, Older)


def test_a_python_game_takes_noise():
    game = nashnet.Game({k: lambda x, k=k: (x[k] - 1) ** 2 for k in range(1, 5)}, (-9, 9))
    result = play({"step": 0.5}, 200, game=game, game__noise=0.5)
    actions = [line["action"] for line in records(result.folder, "update")]
    assert (np.mean(actions), np.std(actions)) == pytest.approx((1, 0.25), abs=0.06)
    assert nashnet.verify(result.folder, game=game).ok

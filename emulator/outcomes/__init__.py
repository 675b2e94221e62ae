"""What a user is given when a run or a check ends: the result, its words, and the run folder.

- `results` has the public `Result` and `CheckResult`. `prose` and `check_prose` print them, with
  the small helpers in `wording`, and `markup` makes the tables that a notebook shows.
- `diagnosis` says why a run did not converge. `network_causes` looks at the network, `findings`
  establishes the facts about the game, and `advice` turns those into keys to try.
  `algorithm_choice` says which algorithm suits a game. `noisy_game` looks at `game.noise`, and
  `saturation` at the links' bandwidth. `observations` says what was seen of a user's own class.
- `folder` names, creates and finds the files of a stored run.
"""

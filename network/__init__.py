"""The emulated network: who can send to whom, and what happens to a message on its way.

It knows nothing of algorithms. The players in `agents` run on it, and the replay in
`analysis` uses it to work out what they should have met.

- The layout: `graph` is the communication graph, `generators` makes standard ones, and `phases`
  lets several take turns. `holdings` says who keeps an estimate of whom, and `relays` adds the
  holders through whom an action reaches everyone who needs it.
- `weights` has the rules by which a player weighs its senders. `world` keeps the true actions, from
  which a player's realised cost comes.
- Delivery: `messages` lists what a player can receive, and `channels` carries it. `time` is the
  queue of timers, and `randomness` has the seeded streams. `zeromq` joins processes.
- What goes wrong: `links` lose, delay and duplicate messages, `noise` changes their numbers, and
  `faults` cut edges, stop players or make them lie. `isolation` finds who is cut off for good.
  `bandwidth` makes messages wait their turn on a slow link, and drops those that find no room.
"""

"""The paper's example game: users post to win their followers' attention.

User i posts an amount x_i, which costs it h_i a unit. A follower l sees those posts with the
quality q_il, and has the interest L_l in its feed s_l = Σ_{j→l} q_jl x_j. The cost is

    J_i = h_i x_i − L_i √s_i − Σ_{l: i→l} L_l (√s_l − √(s_l − q_il x_i))

The second term is what the user gets from its own feed, and the third what it adds to those of its
followers. In this file `effort` is the model's h, and not a measure of computation. A *post* in a
feed is one term q_jl x_j of it.
"""

from collections.abc import Sequence
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.batches import Rows, VectorisedCosts
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.tape import Cells, Op, Tape

# The gradient is unbounded where a feed is empty.
FEED_FLOOR = 1e-12
"""The gradient is unbounded where a feed is empty, so it takes every feed to be at least this."""

_AT_ONCE = 64
"""`needs` is worked out for this many users at a time. One sparse product then serves many, and a
caller with a limit on their total can still stop before all are made."""


class SocialMediaCost(Cost):
    """One user's cost. Feed 0 is the user's own, and the others are its followers'."""

    convex = True

    def __init__(
        self, own: int, effort: float, interest: Array, feeds: Indices, posts: Indices, q: Array
    ) -> None:
        """`own` is the user's place in the row, and `interest` has L for each feed.

        For each post, `feeds` has its feed, `posts` its author's place in the row, and `q` its
        quality.
        """
        self.own = own
        self.effort = effort
        self.interest = interest
        self.feeds, self.posts, self.q = feeds, posts, q
        self.reach = np.bincount(feeds, q * (posts == own), len(interest))
        """The quality of the user's own posts in each feed."""
        self.pull = interest * self.reach / 2
        """The gradient is h − Σ pull / √feed."""
        self._short: list[tuple[float, list[tuple[int, float]]]] | None = None
        """For each follower, its pull and the posts in its feed, if a plain loop is to sum them."""
        if len(posts) <= thresholds.PLAIN_LOOP_POSTS:
            self._short = [(pull, []) for pull in self.pull.tolist()]
            for feed, post, quality in zip(feeds.tolist(), posts.tolist(), q.tolist(), strict=True):
                self._short[feed][1].append((post, quality))
            del self._short[0]

    def _fill(self, row: Array) -> Array:
        """The amount s in each feed."""
        filled = np.bincount(self.feeds, self.q * row[self.posts], len(self.interest))
        return filled.astype(float, copy=False)

    def write_feeds(self, tape: Tape, start: int) -> Cells:
        """Write the amount in each feed on a tape, over a row that begins at the cell `start`."""
        return tape.linear([(Cells(start + self.posts, self.q), self.feeds)], len(self.pull))

    def value(self, row: Array) -> float:
        feeds = self._fill(row)
        without = np.sqrt(np.maximum(feeds - self.reach * row[self.own], 0))
        without[0] = 0
        gain = self.interest.dot(np.sqrt(np.maximum(feeds, 0)) - without)
        return float(self.effort * row[self.own] - gain)

    def gradient(self, row: Array) -> float:
        if self._short is not None:
            item, gain = row.item, 0.0
            for pull, posts in self._short:
                feed = 0.0
                for post, quality in posts:
                    feed += quality * item(post)
                gain += pull / sqrt(FEED_FLOOR if feed < FEED_FLOOR else feed)
            return self.effort - gain
        feeds = np.maximum(self._fill(row), FEED_FLOOR)
        return self.effort - float(self.pull.dot(1 / np.sqrt(feeds)))


class SocialMedia(Game):
    """The game on a given graph of followers. Every action is a scalar."""

    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        quality: sparse.csr_array,
        effort: Array,
        interest: Array,
    ) -> None:
        """`quality[j, l]` is q_jl, for each l that follows j. `effort` is h and `interest` is L."""
        super().__init__(names, sets)
        self._followers = quality
        self._followed = quality.T.tocsr()
        self._effort = effort
        self._interest = interest
        self._needs: dict[int, Indices] = {}
        edges, own = quality.astype(bool), sparse.eye_array(len(names), dtype=bool)
        self._reads = sparse.csr_array(sparse.hstack([edges + own, own]))
        self._authors = sparse.csr_array(sparse.vstack([edges.T, own]))
        """Row i of `_reads @ _authors` marks user i, and whoever posts in a feed of its cost."""

    @cached_property
    def _posts(self) -> tuple[Indices, Indices, Indices]:
        """An index of the feeds that the costs read.

        It has the readers of the feeds in all the costs, end to end; the place where each user's
        begin among those; and the number of posts in each reader's feed.
        """
        out, count = self._followers, len(self.names)
        readers = np.insert(out.indices.astype(np.intp), out.indptr[:-1], self.everyone)
        first = out.indptr + np.arange(count + 1)
        return readers, first, np.diff(self._followed.indptr).astype(np.intp)

    def _feeds(self, player: int) -> tuple[Indices, Indices, Indices, Array]:
        """The feeds in a user's cost, and for each post in them its feed, author and quality."""
        (readers, first, posts), into = self._posts, self._followed
        readers = readers[first[player] : first[player + 1]]
        counts = posts[readers]
        feeds = np.arange(len(readers)).repeat(counts)
        entries = np.arange(len(feeds)) + (into.indptr[readers + 1] - counts.cumsum())[feeds]
        return readers, feeds, into.indices[entries], into.data[entries]

    def needs(self, player: int) -> Indices:
        if player not in self._needs:
            count, first = len(self.names), player - player % _AT_ONCE
            found = self._reads[first : first + _AT_ONCE] @ self._authors
            found.sort_indices()
            for other, owners in enumerate(
                np.split(found.indices.astype(np.intp), found.indptr[1:-1])
            ):
                self._needs[first + other] = self.everyone if len(owners) == count else owners
        return self._needs[player]

    def _cost(self, player: int, held: Indices) -> SocialMediaCost:
        readers, feeds, authors, quality = self._feeds(player)
        return SocialMediaCost(
            int(held.searchsorted(player)),
            self._effort.item(player),
            self._interest[readers],
            feeds,
            held.searchsorted(authors),
            quality,
        )

    def cost(self, player: int, held: Indices) -> SocialMediaCost:
        return self._reused(player, held, self._cost)

    def gradients(self, point: Array) -> Array:
        feeds = np.maximum(self._followed @ point, FEED_FLOOR)
        return np.asarray(self._effort - self._followers @ (self._interest / np.sqrt(feeds)) / 2)

    def vectorised(self, rows: Rows) -> VectorisedCosts | None:
        (readers, first, sizes), count = self._posts, len(self.names)
        if sizes[readers].sum() > thresholds.BATCH_POSTS:
            return None
        users, posts = np.repeat(self.everyone, np.diff(first)), self._followed[readers].tocoo()
        feeds, authors = posts.coords
        places = feeds, rows.find(users[feeds], authors)
        fill = sparse.csr_array((posts.data, places), (len(readers), len(rows.columns)))
        reach = np.bincount(feeds, posts.data * (authors == users[feeds]), len(readers))
        interest, is_others, own = self._interest[readers], readers != users, rows.own[users]

        def values(state: Array) -> Array:
            full = fill @ state
            without = np.sqrt(np.maximum(full - reach * state[own], 0)) * is_others
            gains = np.bincount(users, interest * (np.sqrt(np.maximum(full, 0)) - without), count)
            return self._effort * state[rows.own] - gains

        def slopes(state: Array) -> Array:
            roots = np.sqrt(np.maximum(fill @ state, FEED_FLOOR))
            return self._effort - np.bincount(users, interest * reach / 2 / roots, count)

        def rises(state: Array, moved: Array) -> Array:
            full, entries = fill @ state, places[1]
            changed = full[feeds] + posts.data * (moved - state)[entries]
            before, after = (1 / np.sqrt(np.maximum(each, FEED_FLOOR)) for each in (full, changed))
            pulls = interest * reach / 2
            found = np.bincount(entries, pulls[feeds] * (before[feeds] - after), len(state))
            return found.astype(float, copy=False)

        return VectorisedCosts(rows, values, slopes, convex=True, rises=rises)

    def write_gradient(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        cost = self.cost(player, held)
        feeds = tape.apply(Op.LARGER, cost.write_feeds(tape, start), FEED_FLOOR)
        roots = tape.apply(Op.INVERSE_ROOT, feeds)
        return tape.linear([(Cells(roots.at, -cost.pull), 0), (cost.effort, 0)], 1).at

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        cost = self.cost(player, held)
        roots = Cells(tape.apply(Op.POWER, cost.write_feeds(tape, start), 0.5).at, -cost.interest)
        return tape.linear(
            [(roots, 0), (Cells(np.array([start + cost.own]), cost.effort), 0)], 1
        ).at

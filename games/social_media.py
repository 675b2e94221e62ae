"""The paper's example: users post to win their followers' attention.

With the feed s_l = Σ_{j→l} q_jl x_j,

    J_i = h_i x_i − L_i √s_i − Σ_{l: i→l} L_l (√s_l − √(s_l − q_il x_i))
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from scipy import sparse

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.opcodes import Op
from nashnet.games.tape import Cells, Tape

# The gradient is unbounded where a feed is empty.
FEED_FLOOR = 1e-12
_SHORT = 50
"""Up to so many posts, a plain loop is quicker than numpy."""


class SocialMediaCost(Cost):
    """Feed 0 is the user's own; the others are its followers'."""

    convex = True

    def __init__(
        self, own: int, effort: float, interest: Array, feeds: Indices, posts: Indices, q: Array
    ) -> None:
        self.own = own
        self.effort = effort
        self.interest = interest
        self.feeds, self.posts, self.q = feeds, posts, q
        self.reach = np.bincount(feeds, q * (posts == own), len(interest))
        self.pull = interest * self.reach / 2
        self._short: list[tuple[float, list[tuple[int, float]]]] | None = None
        """For each follower: its pull, and the posts in its feed."""
        if len(posts) <= _SHORT:
            self._short = [(pull, []) for pull in self.pull.tolist()]
            for feed, post, quality in zip(feeds.tolist(), posts.tolist(), q.tolist(), strict=True):
                self._short[feed][1].append((post, quality))
            del self._short[0]

    def _fill(self, row: Array) -> Array:
        filled = np.bincount(self.feeds, self.q * row[self.posts], len(self.interest))
        return filled.astype(float, copy=False)

    def write_feeds(self, tape: Tape, start: int) -> Cells:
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

    def _feeds(self, player: int) -> tuple[Indices, Indices, Indices, Array]:
        """The feeds in a user's cost, and for each post in them its feed, author and quality."""
        out, into = self._followers, self._followed
        readers = np.append(player, out.indices[out.indptr[player] : out.indptr[player + 1]])
        spans = [np.arange(into.indptr[r], into.indptr[r + 1]) for r in readers]
        feeds = np.repeat(np.arange(len(readers)), [len(span) for span in spans])
        entries = np.concatenate(spans)
        return readers, feeds, into.indices[entries].astype(np.intp), into.data[entries]

    def needs(self, player: int) -> Indices:
        return np.unique(np.append(self._feeds(player)[2], player))

    def cost(self, player: int, held: Indices) -> SocialMediaCost:
        readers, feeds, authors, quality = self._feeds(player)
        return SocialMediaCost(
            int(np.searchsorted(held, player)),
            float(self._effort[player]),
            self._interest[readers],
            feeds,
            np.searchsorted(held, authors),
            quality,
        )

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

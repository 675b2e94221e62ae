"""The paper's matrix form, written naively, for the tests to hold the emulator to.

It is a second implementation, and shares no code with the product. The names are the paper's: the
state stacks every estimate, H marks whose action each entry estimates, P takes away each action's
mean, and W(i, j) is the mixing when i hears j. Every action is a number.
"""

import numpy as np
from scipy import linalg


class Dense:
    """The full matrices of one network, with a row for each pair of a holder and an owner."""

    def __init__(self, edges, holds, rates=None):
        """Players are 0..N-1, `edges` are (sender, receiver), and `holds[i]` are i's owners."""
        self.count = len(holds)
        self.holds = holds
        self.entries = [(i, owner) for i in range(self.count) for owner in sorted(holds[i])]
        self.at = {entry: place for place, entry in enumerate(self.entries)}
        self.H = np.zeros((len(self.entries), self.count))
        for place, (_, owner) in enumerate(self.entries):
            self.H[place, owner] = 1
        self.P = np.eye(len(self.entries)) - self.H @ np.linalg.inv(self.H.T @ self.H) @ self.H.T
        rates = np.ones(self.count) if rates is None else np.array(rates)
        indegree = np.bincount([i for _, i in edges])
        self.chance = {(i, j): rates[i] / rates.sum() / indegree[i] for j, i in edges}

    def W(self, i, j):
        matrix = np.eye(len(self.entries))
        for owner in set(self.holds[i]) & set(self.holds[j]):
            row = self.at[i, owner]
            matrix[row, row] = matrix[row, self.at[j, owner]] = 0.5
        return matrix

    def gamma(self):
        """The paper's constant, λ_max(E[QᵀQ]) with Q = P W."""
        mixes = ((p, self.P @ self.W(i, j)) for (i, j), p in self.chance.items())
        return np.linalg.eigvalsh(sum(p * Q.T @ Q for p, Q in mixes))[-1]

    def weights(self):
        """The weight of each estimate in the anchored error, which solves Aᵀw = 1 for each
        owner."""
        result = np.zeros(len(self.entries))
        for owner in range(self.count):
            others = [i for i in range(self.count) if i != owner and owner in self.holds[i]]
            A = np.zeros((len(others), len(others)))
            for (i, j), p in self.chance.items():
                if i in others and owner in self.holds[j]:
                    A[others.index(i), others.index(i)] += p / 2
                    if j != owner:
                        A[others.index(i), others.index(j)] -= p / 2
            result[[self.at[i, owner] for i in others]] = np.linalg.solve(A.T, np.ones(len(others)))
        return result

    def actions(self, state):
        return state[[self.at[i, i] for i in range(self.count)]]

    def event(self, state, i, j, step, gradient, bounds):
        """x̄, and the state after the gradient step. `gradient(i, x)` takes a full vector."""
        mixed = self.W(i, j) @ state
        after, own = mixed.copy(), self.at[i, i]
        after[own] = state[own]
        belief = np.zeros(self.count)
        for owner in self.holds[i]:
            belief[owner] = after[self.at[i, owner]]
        after[own] = np.clip(state[own] - step * gradient(i, belief), *bounds)
        return mixed, after

    def row(self, state, i):
        return state[[self.at[i, owner] for owner in sorted(self.holds[i])]]

    def mended(self, owner, chance=None):
        """The mended lemma for one action: its holders, their weights and its constant.

        It takes the best of the fourteen ε, from dense null spaces and full matrices.
        """
        holders = [i for i in range(self.count) if owner in self.holds[i]]
        size, chance = len(holders), chance or self.chance
        pairs = [
            (holders.index(i), holders.index(j), p)
            for (i, j), p in chance.items()
            if i in holders and j in holders
        ]
        if size == 1:
            return holders, np.ones(1), 0.0
        L, eye = np.zeros((size, size)), np.eye(size)
        for i, j, p in pairs:
            L[i] += p * (eye[i] - eye[j])
        pi = np.abs(linalg.null_space(L.T)[:, 0])
        pi[pi < 1e-12] = 0
        outside, u = pi == 0, np.zeros(size)
        if outside.any():
            u[outside] = np.linalg.solve(L[outside][:, outside].T, np.ones(outside.sum()))
            u /= u.sum()

        def constant(w):
            Q = np.diag(w) - np.outer(w, w) / w.sum()
            mean = Q.copy()
            for i, j, p in pairs:
                W = eye + np.outer(eye[i], eye[j] - eye[i]) / 2
                mean += p * (W.T @ Q @ W - Q)
            kept = np.arange(size) != w.argmax()  # V is the same if all estimates move alike
            return linalg.eigh(mean[kept][:, kept], Q[kept][:, kept], eigvals_only=True)[-1]

        best = min((pi / pi.sum() + 0.25**k * u for k in range(14)), key=constant)
        return holders, best / best.mean(), constant(best)

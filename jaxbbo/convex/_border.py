"""Unknowns that N problems share, as in a two-stage program. They are found from a Schur complement.

Some problems are scenarios, and the others are copies of the first stage. In each of the R linking rows, a
shared unknown is what the first stage contributes: it is added in the scenarios and subtracted in the
copies. One more is the value at risk, which h is measured from, and which makes the weights average 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve

from jaxbbo.convex._normal import Solve, factor_by_step
from jaxbbo.convex._sparse import NormalPattern


class TwoStage(NamedTuple):
    """A `Border` of T R + 1 unknowns. Unless `linked`, the problems stay apart."""

    rows: np.ndarray  # (R,)
    shape: tuple[int, ...]  # rows and steps
    scenario: Array  # (N,), bool
    at_risk: Array  # (N,), bool: whether the problem's weight takes part
    linked: Array  # (), bool

    def start(self) -> Array:
        return jnp.zeros(self.shape[1] * len(self.rows) + 1)

    def common(self, own: Array, pooled: Array) -> Array:
        """Linked problems take one step together."""
        return jnp.where(self.linked, pooled, own)

    def offsets(self, shared: Array) -> tuple[Array, Array]:
        """What the shared unknowns add to each row (m, T, N), and take from h."""
        by_row = jnp.zeros(self.shape).at[self.rows].set(shared[:-1].reshape(self.shape[1], -1).T)
        return by_row[..., None] * jnp.where(self.scenario, 1.0, -1.0), shared[-1]

    def _linking(self, duals: Array) -> Array:
        return duals[self.rows].swapaxes(0, 1).reshape(-1, duals.shape[-1])

    def factor(self, pattern: NormalPattern, entries: Array) -> tuple[Solve, Callable[..., Any]]:
        """Each problem's own solver, and what makes the function that corrects a step for the border."""
        factors, count = factor_by_step(pattern, entries), self.scenario.sum()
        # The copies of the first stage together count as much as all the scenarios.
        mass = jnp.where(self.scenario, 1.0, count / jnp.maximum(len(self.scenario) - count, 1))

        def prepare(
            dual: Array, weight: Array, dual_response: Array, compliance: Array
        ) -> Callable[..., Any]:
            lever = (
                jnp.concatenate([self._linking(dual_response), jnp.ones_like(weight)[None]]) * self.at_risk
            )

            def schur_complement() -> Array:
                matrix = (
                    jnp.pad(factors.inverse_block(self.rows, mass), (0, 1)) + (lever * compliance) @ lever.T
                )
                matrix = matrix.at[-1, -1].add(1.0 - self.at_risk.any())
                return cho_factor(matrix + jnp.diag(1e-12 * jnp.diagonal(matrix)), lower=True)[0]

            triangle = jax.lax.cond(self.linked, schur_complement, lambda: jnp.eye(len(lever)))

            def follow(dual_move: Array, weight_move: Array) -> tuple[Array, Array, Array]:
                prices = self._linking(dual + dual_move) * jnp.where(self.scenario, mass, -mass)
                residual = jnp.append(prices.sum(1), (self.at_risk * (weight - 1)).sum())
                move = cho_solve((triangle, True), residual + (lever * weight_move).sum(1))
                weight_move -= compliance * (lever * move[:, None]).sum(0)
                return dual_move - factors.solve(self.offsets(move)[0][None])[0], weight_move, move

            return lambda *moves: jax.lax.cond(
                self.linked, follow, lambda *same: (*same, self.start()), *moves
            )

        return factors.solve, prepare

"""The polish for plants too large for Newton steps: projected gradient descent with optax."""

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxbbo.dispatch._evaluate import objectives, violations
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._repair import repair
from jaxbbo.dispatch._slots import Frame, score
from jaxbbo.model._check import running_limits
from jaxbbo.model._layout import Layout

_STEPS = 24


def descend(model: Model, layout: Layout, frame: Frame, places: Array, power: Array, on: Array) -> Array:
    """The best schedules (U, T, N) met on the way downhill from `power`, for the slots at `places` (N,).

    Batteries keep their power: one step's gradient does not see what stored energy is worth later.
    """
    low, high = running_limits(model.limits, layout, on)
    movable = jnp.ones(layout.units, bool).at[layout.battery_rows].set(False)[:, None, None]
    optimiser = optax.sgd(optax.exponential_decay(0.1, _STEPS, 0.02), momentum=0.5)

    def scores(x: Array, violation: Array) -> Array:
        return score(frame, places, objectives(model, layout, x, on), violation, layout.objectives)

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        x, state, best, least = carry
        x = repair(model, layout, x, on)
        value = scores(x, violations(model, layout, x, on, repaired=True).sum(0))
        best, least = jnp.where(value < least, x, best), jnp.minimum(value, least)
        gradient = jax.grad(lambda z: scores(z, jnp.zeros_like(places)).sum())(x)
        # Only a row's distance from the step's marginal price moves it, which keeps the balance.
        weight = movable * (high - low) * jnp.where((x > low) & (x < high), 1, 1e-3)
        gradient -= (weight * gradient).sum(0) / jnp.maximum(weight.sum(0), 1e-12)
        gradient *= movable & (x != jnp.where(gradient > 0, low, high))
        gradient *= (high - low) / jnp.maximum(jnp.abs(gradient).max((0, 1)), 1e-30)
        updates, state = optimiser.update(gradient, state)
        return (optax.apply_updates(x, updates), state, best, least), None

    start = power, optimiser.init(power), power, jnp.full_like(places, jnp.inf)
    return jax.lax.scan(step, start, length=_STEPS)[0][2]

"""A whole run as one `lax.scan`, to be traced inside the caller's `jit`, `vmap` or `shard_map`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from . import _mobbo, _random, _rivals
from ._types import History, Population, Task, Tuning, assess, total_violation

# Each algorithm is an `init` and a `step` over a named tuple that has a `population`.
ALGORITHMS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "mobbo-am": (_mobbo.init, _mobbo.step),
    "nsga2": (_rivals.init, _rivals.nsga2_step),
    "nsde": (_rivals.init, _rivals.nsde_step),
}


def first_population(task: Task, seed: Array, size: int, start: Array | None) -> Population:
    """Step 2: random points within the bounds, after those of `start` (D, K)."""
    draws = _random.uniform(_random.fold(seed, 0), (len(task.lower), size))
    x = task.lower[:, None] + draws * (task.upper - task.lower)[:, None]
    if start is not None:
        x = jnp.concatenate([start.astype(x.dtype), x[:, start.shape[1] :]], axis=1)
    return assess(task, x)


def run(
    algorithm: str,
    task: Task,
    tuning: Tuning,
    key: Array,
    *,
    population: int,
    generations: int,
    start: Array | None = None,
) -> tuple[Population, History]:
    """Evolve `population` points for `generations`, and return the last population and the history.

    `start` (D, K), with K at most the population, takes the place of the first K random points.
    The population that is returned may hold infeasible and dominated points.
    """
    init, step = ALGORITHMS[algorithm]
    seed = _random.seed_from(key)
    first = first_population(task, seed, population, start)

    def advance(state: Any, generation: Array) -> tuple[Any, History]:
        new = step(state, task, tuning, _random.fold(seed, generation), generation)
        _, f, violation = new.population
        return new, History(f, total_violation(f, violation))

    numbers = jnp.arange(1, generations + 1, dtype=jnp.int32)
    last, history = jax.lax.scan(advance, init(first, tuning), numbers)
    return last.population, history


def run_for(
    algorithm: str, task: Task, tuning: Tuning, key: Array, population: int, generations: Array
) -> Population:
    """The last population of `run`, for a traced number of `generations`."""
    init, step = ALGORITHMS[algorithm]
    seed = _random.seed_from(key)

    def advance(generation: Array, state: Any) -> Any:
        return step(state, task, tuning, _random.fold(seed, generation), generation)

    first = init(first_population(task, seed, population, None), tuning)
    return jax.lax.fori_loop(1, generations + 1, advance, first).population

"""Repair, the Newton step's linear algebra and slot survival, each on its own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference.plants import random_plant

import jaxbbo
from jaxbbo.dispatch import _normal, _slots
from jaxbbo.dispatch._model import from_models, search_layout, to_models
from jaxbbo.dispatch._repair import keep_minimum_times, repair
from jaxbbo.model._build import build_plants, layout_of, take
from jaxbbo.model._check import excess


def repaired_at_random(case, seed):
    plants, layout = build_plants(case), layout_of(case)
    model, inner, rng = take(to_models(plants, layout), 0), search_layout(layout), np.random.default_rng(seed)
    power = rng.normal(size=(inner.units, inner.steps, 16)).astype(np.float32)
    wanted = rng.integers(2, size=(inner.generators, inner.steps, 16)).astype(np.float32)

    @jax.jit
    def mend(model, power, wanted):
        on = keep_minimum_times(model.plant.generators, wanted)
        return repair(model, inner, power, on), on

    power, on = (np.asarray(part, float)[None] for part in mend(model, power, wanted))
    return excess(plants, layout, from_models(plants, layout, power), on), plants.load.max()


@pytest.mark.parametrize("seed", [1, 2, 8, 15])
def test_repair_keeps_limits_ramps_storage_and_minimum_times(seed):
    found, peak = repaired_at_random(jaxbbo.Case(**random_plant(seed)), seed)
    assert found.output.max() < 1e-6 * peak
    assert found.ramp.max() < 1e-6 * peak
    assert found.soc.max() < 1e-5
    assert found.minimum_time.max() <= 0


def test_repair_closes_the_balance_with_losses():
    found, peak = repaired_at_random(jaxbbo.load_case("ieee30"), 0)
    assert found.balance.max() < 1e-6 * peak


@pytest.mark.parametrize("order", [_normal._by_step, _normal._by_chain])
@pytest.mark.parametrize(("chains", "steps"), [(2, 5), (8, 3)])
def test_both_eliminations_agree_with_a_dense_solver(order, chains, steps):
    rng = np.random.default_rng(0)
    parts = rng.uniform(-1, 1, (4, chains, steps))
    parts[0] += 6
    balance, right = np.full(steps, 3.0 * chains), rng.normal(size=(chains + 1, steps))
    dense = np.zeros((chains + 1, steps, chains + 1, steps))
    for i, t in np.ndindex(chains, steps):
        dense[i, t, i, t], dense[-1, t, -1, t] = parts[0, i, t] / 2, balance[t] / 2
        dense[-1, t, i, t] = parts[2, i, t]
        if t + 1 < steps:
            dense[i, t, i, t + 1], dense[-1, t, i, t + 1] = parts[1, i, t], parts[3, i, t]
    dense = dense.reshape(right.size, right.size)
    matrix = _normal.Normal(*(jnp.float32(part[..., None]) for part in (*parts, balance)))
    found = jax.jit(lambda m, r: order(m)(r))(matrix, jnp.float32(right[None, ..., None]))
    assert np.ravel(found) == pytest.approx(np.linalg.solve(dense + dense.T, right.ravel()), abs=1e-5)


def test_slots_reach_a_hollow_and_prefer_the_feasible():
    # The third point lies above the line between the ends, where no weighted sum would choose it.
    f = jnp.array([[0, 10, 6, 7, 1.0], [10, 0, 6, 7, 1.0]])
    violation = jnp.array([0, 0, 0, 0, 0.1])
    frame = _slots.frame_of(f, violation == 0, jnp.ones(2))
    assert _slots.best_for(frame, jnp.array([-1.0, 0, 1]), f, violation, 2).tolist() == [0, 2, 1]


def test_slots_without_a_feasible_point_take_the_least_violation():
    f, violation = jnp.array([[0, 5, 9.0], [9, 5, 0.0]]), jnp.array([0.3, 0.2, 1e-4])
    frame = _slots.frame_of(f, violation == 0, jnp.ones(2))
    assert _slots.best_for(frame, jnp.array([-1.0, 1]), f, violation, 2).tolist() == [2, 2]

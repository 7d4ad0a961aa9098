"""The scan, survival, and the rivals' operators against pymoo's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp

from jaxbbo.search import _mobbo, _rivals
from jaxbbo.search._engine import run, run_for
from jaxbbo.search._types import Population, Task, Tuning, assess


def above_line(floor):
    """The front is x0 + x1 = floor."""
    return Task(jnp.zeros(2), jnp.ones(2), lambda x: (x, jnp.maximum(floor - x.sum(0, keepdims=True), 0)))


def test_one_trace_serves_cases_seeds_settings_and_lengths():
    traces = []

    @jax.jit
    @jax.vmap
    def solve(floor, seed, beta, length):
        traces.append(1)
        task, key = above_line(floor), jax.random.key(seed)
        arguments = "mobbo-am", task, Tuning(beta=beta), key
        return run_for(*arguments, 20, length), run(*arguments, population=20, generations=80)[1]

    seeds, betas = np.zeros(2, int), np.full(2, 0.02)
    last, history = solve(np.array([0.5, 1.2]), seeds, betas, np.array([80, 80]))
    assert (last.violation == 0).all()
    assert_allclose(last.f.sum(1).mean(1), [0.5, 1.2], atol=0.02)
    # Once found, a feasible best is never given up for one that is only ε-feasible.
    best = np.where(history.violation[:, :, None] == 0, history.f, np.inf).min(3)
    assert (np.diff(best, axis=1) <= 0).all()

    short, _ = solve(np.array([0.5, 1.2]), seeds, betas * np.array([1, 20]), np.array([7, 80]))
    assert_allclose(short.f[0], history.f[0, 6], atol=1e-6)  # two programs round differently
    assert not np.array_equal(short.f[1], last.f[1])
    assert len(traces) == 1


def test_survival_thins_a_close_pair_and_keeps_the_ends():
    first = jnp.array([0.5, 0.51, 0.25, 0.0, 1.0, 0.6, 0.8])
    f = jnp.stack([first, (1 - first).at[5].set(0.9)])
    state = jax.jit(_mobbo.survive, static_argnums=2)(Population(f, f, jnp.zeros((1, 7))), Tuning(), 5)
    assert_allclose(np.sort(state.population.f[0]), [0, 0.25, 0.5, 0.8, 1])


@pytest.mark.parametrize("algorithm", ["mobbo-am", "nsga2"])
def test_points_that_cannot_be_evaluated_rank_last(algorithm):
    task = Task(jnp.full(2, -9.0), jnp.full(2, 9.0), lambda x: (jnp.log(x[:1]), jnp.sqrt(x[1:])))
    x = jnp.array([[-1.0, 0, 1, 5, 6], [0, 0, -1, 8, 0]])
    init = _mobbo.init if algorithm == "mobbo-am" else _rivals.init
    assert_array_equal(jax.jit(lambda x: init(assess(task, x), Tuning()))(x).population.x[0, :2], [6, 5])


@pytest.mark.parametrize("algorithm", ["mobbo-am", "nsga2", "nsde"])
def test_a_run_lowers_for_cuda_and_stays_on_the_device(algorithm):
    def solve(seed):
        return run(algorithm, above_line(1.0), Tuning(), jax.random.key(seed), population=8, generations=3)

    text = jax.export.export(jax.jit(solve), platforms=["cuda"])(0).mlir_module()
    assert "while" in text and "callback" not in text


@pytest.mark.slow
def test_a_population_of_ten_thousand_holds_no_table_of_all_pairs():
    def solve(key):
        return run("mobbo-am", above_line(1.0), Tuning(), key, population=10_000, generations=2)[0]

    assert jax.jit(solve).lower(jax.random.key(0)).compile().memory_analysis().temp_size_in_bytes < 2e8


def test_fronts_and_crowding_match_pymoo():
    sorting = pytest.importorskip("pymoo.util.nds.non_dominated_sorting")
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    f = np.random.default_rng(0).random((3, 60), np.float32)
    numbers = jax.jit(_rivals.front_numbers, static_argnums=2)(f, np.ones(60, bool), 60)
    crowding = np.asarray(jax.jit(_rivals.crowding_distance)(f, numbers))
    fronts, ranks = sorting.NonDominatedSorting().do(f.T.astype(float), return_rank=True)
    assert_array_equal(numbers, ranks)
    for front in fronts[:3]:
        assert_allclose(crowding[front] / 3, calc_crowding_distance(f.T[front]), rtol=1e-4)


def test_crossover_and_mutation_have_pymoos_distributions():
    sbx = pytest.importorskip("pymoo.operators.crossover.sbx")
    from pymoo.operators.mutation.pm import mut_pm

    count, task, rng = 200_000, Task(jnp.zeros(1), jnp.ones(1), None), np.random.default_rng(0)
    a, b, bounds = np.full((count, 1), 0.03), np.full((count, 1), 0.6), (np.zeros(1), np.ones(1))
    eta, half = np.full((count, 1), 15.0), np.full((count, 1), 0.5)

    @jax.jit
    def ours(seed):
        crossed = _rivals.simulated_binary_crossover(a.T, b.T, task, Tuning(crossover_rate=1.0), seed)
        return crossed[0], _rivals.polynomial_mutation(a.T, task, 15.0, 1.0, seed)[0]

    crossed = sbx.cross_sbx(np.stack([a, b]), *bounds, eta, half, half, random_state=rng)
    mutated = mut_pm(a, *bounds, eta[:, 0], np.ones(count), False, random_state=rng)
    for own, theirs in zip(ours(np.uint32(1)), (crossed, mutated), strict=True):
        assert ks_2samp(own, theirs.ravel().astype(np.float32)).pvalue > 0.01

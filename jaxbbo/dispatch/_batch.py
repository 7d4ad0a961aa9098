"""Run the search on a batch of scenarios: jitted, vmapped in blocks and sharded over devices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbbo._arrays import take
from jaxbbo._traces import kept_jit
from jaxbbo._xla import compiler_options, map_blocks, own_settings
from jaxbbo.dispatch._hybrid import run_hybrid
from jaxbbo.dispatch._model import Model, from_models, search_layout, to_models
from jaxbbo.dispatch._plain import as_task, decode
from jaxbbo.dispatch._program import (
    Controls,
    Program,
    block_size,
    controls_for,
    program_for,
    seed_key,
)
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._fronts import Fronts, judge
from jaxbbo.model._plant import Plant, build_plants, layout_of
from jaxbbo.search._engine import run_for
from jaxbbo.search._types import Tuning

if TYPE_CHECKING:
    from jaxbbo.case._schema import Case


class Found(NamedTuple):
    """The last populations, unchecked and in the models' units."""

    power: Array  # (n, U, T, N) float32
    on: Array  # (n, G, T, N) bool


class Launched(NamedTuple):
    """A search that the devices are working on."""

    found: Found
    base: np.ndarray  # (n,): the models' units of power
    emission_price: np.ndarray  # (n,)


def search(program: Program, model: Model, controls: Controls) -> Found:
    """Search one scenario. Pure, so it can be jitted and vmapped."""
    layout = search_layout(program.layout)
    tuning = Tuning(m_max=controls.m_max, r_min=controls.r_min, r_max=controls.r_max, beta=controls.beta)
    if program.algorithm == "hybrid":
        slots = run_hybrid(program, model, controls, tuning)
        return Found(slots.power, slots.on > 0)
    key = jax.random.wrap_key_data(controls.key, impl="threefry2x32")
    task = as_task(model, layout, repaired=program.repair)
    last = run_for(program.algorithm, task, tuning, key, program.population, controls.generations)
    power, on = decode(model, layout, last.x)
    return Found(power, on > 0)


def batched(program: Program, block: int) -> Callable[[Model, Controls], Found]:
    """`search` over a leading axis, `block` scenarios at a time."""

    def search_all(models: Model, controls: Controls) -> Found:
        return map_blocks(lambda one: search(program, *one), (models, controls), block)

    return search_all


@functools.lru_cache(maxsize=64)
def _compiled(program: Program, devices: tuple[Any, ...]) -> tuple[Callable[..., Found], NamedSharding]:
    mesh, spec = Mesh(np.array(devices), ("scenario",)), PartitionSpec("scenario")
    local = batched(program, block_size(program, devices[0].platform))
    sharded = jax.shard_map(local, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    options = compiler_options(devices[0].platform)
    if len(devices) == 1:
        return kept_jit(local, program, devices[0].platform, compiler_options=options), NamedSharding(
            mesh, spec
        )
    return jax.jit(sharded, compiler_options=options), NamedSharding(mesh, spec)


def launch(
    program: Program, plants: Plant, controls: Controls, devices: Sequence[Any] | None = None
) -> Launched:
    """Start the search of n scenarios on `devices` (default: the first one), and return without waiting."""
    devices = tuple(devices or jax.local_devices()[:1])
    count = len(plants.load)
    models, base = to_models(plants, program.layout, controls.emission_price)
    inputs = models, controls
    # Whole blocks on every device, or the rest would be a second program.
    share = -(-count // len(devices))
    whole = len(devices) * min(block_size(program, devices[0].platform), share)
    if count % whole:
        padded = np.minimum(np.arange(count + -count % whole), count - 1)
        inputs = take(inputs[0], padded), take(controls, padded)
    with own_settings():
        function, sharding = _compiled(program, devices)
        return Launched(function(*jax.device_put(inputs, sharding)), base, controls.emission_price)


def finish(program: Program, plants: Plant, launched: Launched) -> Fronts:
    """Wait for a search, and check what it found in float64."""
    power, on, base, price = (
        np.asarray(part)[: len(plants.load)] for part in (*launched.found, *launched[1:])
    )
    return judge(plants, program.layout, from_models(plants, program.layout, power, base), on, price)


def solve_batch(
    program: Program, plants: Plant, controls: Controls, devices: Sequence[Any] | None = None
) -> Fronts:
    """The checked fronts of a batch."""
    return finish(program, plants, launch(program, plants, controls, devices))


def solve_case(
    case: Case, settings: Settings, seed: int = 0, device: Any = None
) -> tuple[Plant, Program, Fronts]:
    """One case as a batch of one, on a JAX `device`."""
    plants, program = build_plants(case), program_for(layout_of(case), [settings])
    controls = controls_for(program, settings, seed_key(seed)[None])
    return plants, program, solve_batch(program, plants, controls, None if device is None else [device])

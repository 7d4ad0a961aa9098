"""Prices on the user's limits on totals, such as a fuel stock, which the dynamic program cannot see itself.

Each weighting has a Lagrange multiplier for each such limit, which is charged on the generators' running.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import total
from jaxbbo.dispatch._evaluate import examined
from jaxbbo.dispatch._model import Model
from jaxbbo.model._formulation import Label
from jaxbbo.model._layout import Layout
from jaxbbo.model._limit import Shape, name_of

_FIRST_STEP, _LAST_STEP = 0.5, 0.08  # of a multiplier, in typical prices


def priced_totals(layout: Layout) -> dict[int, Shape]:
    """The limits on totals that weigh a generator, by their place among the limits."""
    return {
        index: shape
        for index, shape in enumerate(layout.rule("limit") or ())
        if shape.total and (shape.states or min(shape.powers, default=np.inf) < layout.generators)
    }


def is_priced(layout: Layout, label: Label) -> bool:
    """Whether a constraint with this `label` is one of the `priced_totals`."""
    return label.table == "limit" and label.owners[0] in priced_totals(layout)


def running_charge(model: Model, layout: Layout, multipliers: Array) -> Array:
    """What `multipliers` (L, V) add to a step of each generator at full output, (G, V)."""
    units, top = np.arange(layout.generators)[:, None], model.high[layout.generator_rows, 0]
    charge = jnp.zeros((layout.generators, 1))
    for multiplier, (index, shape) in zip(multipliers, priced_totals(layout).items(), strict=True):
        limit = model.plant.rules["limit"][index]
        use = top * ((units == shape.powers) * limit.on_power).sum(1)
        charge += (use + ((units == shape.states) * limit.on_state).sum(1))[:, None] * multiplier
    return charge


def next_multipliers(
    model: Model, layout: Layout, multipliers: Array, power: Array, on: Array, generation: Array
) -> Array:
    """A subgradient step of `multipliers` (L, V), from the schedules (U or G, T, V) that they led to."""
    variables = examined(model, layout, power, on).variables
    sums = [variables[name_of(index)] for index in priced_totals(layout)]
    excess = jnp.stack([total(x.value - jnp.clip(x.value, x.low, x.high)) for x in sums])
    step = jnp.maximum(_FIRST_STEP / (1 + generation / 2), _LAST_STEP)
    return multipliers + jnp.where(excess == 0, -jnp.clip(multipliers, -step, step), step * jnp.sign(excess))

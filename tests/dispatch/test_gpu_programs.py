"""What a GPU is given differs from the CPU's programs, so it is run on the CPU too."""

from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import reference
from reference.audit import hypervolume_ratio, read_front
from reference.curves import read_case

import jaxbbo
from jaxbbo import _devices
from jaxbbo._devices import block_within, devices_for, imitating_gpu
from jaxbbo.bound._certify import certify
from jaxbbo.dispatch._batch import solve_case
from jaxbbo.dispatch._settings import Settings

FRONTS = Path(reference.__file__).parent


def test_a_study_is_as_good_and_an_impossible_scenario_leaves_its_block_alone():
    with imitating_gpu():
        runs = jaxbbo.study("island", sweep={"load.scale": [1, 3]}, seeds=2, bound=True, device="cpu")
    assert runs["feasible"].values.tolist() == [[True, True], [False, False]]
    alone = jaxbbo.solve("island").front
    for seed in range(2):
        found = runs.isel({"load.scale": 0, "seed": seed})
        front = np.column_stack([found["cost"], found["emission"]])
        assert hypervolume_ratio(front, read_front(FRONTS / "island_front.csv")) >= 0.998
        gaps = [np.nanmedian(1 - x["cost_bound"] / x["cost"]) for x in (found, alone)]
        assert 0 < gaps[0] == pytest.approx(gaps[1], abs=3e-4)


def test_a_plant_with_commitment_and_rules_is_as_good_and_as_well_bounded(audited):
    with imitating_gpu():
        front, _ = audited(read_case("outpost"))
    assert hypervolume_ratio(front, read_front(FRONTS / "fronts" / "outpost.csv")) >= 1

    with imitating_gpu():
        plants, program, fronts = solve_case(jaxbbo.load_case("outpost"), Settings(generations=3))
        on_device = certify(plants, program.layout, fronts)
    on_host = certify(plants, program.layout, fronts)
    np.testing.assert_allclose(on_device.cost_bound, on_host.cost_bound, rtol=2e-3)
    assert on_device.exact.tolist() == on_host.exact.tolist() == [False]


def test_small_work_stays_on_the_cpu_unless_a_device_is_named(monkeypatch):
    card, cpu = [SimpleNamespace(platform="gpu")], jax.local_devices(backend="cpu")
    monkeypatch.setattr(_devices, "find_devices", lambda kind: cpu if kind == "cpu" else card)
    one_front = 100 * 24 * 6
    assert devices_for(None, one_front) == devices_for(None, 100 * one_front, cores=16) == cpu
    assert devices_for("gpu", one_front) == devices_for(None, 1000 * one_front, cores=16) == card


def test_blocks_follow_the_cards_memory():
    assert [block_within(gigabytes * 2**30, 2**24) for gigabytes in (0, 8, 24, 800)] == [1, 256, 512, 2048]

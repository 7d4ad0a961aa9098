"""A small sample of the random-plant comparison with HiGHS."""

import json

import pytest
import random_plants


@pytest.mark.slow
def test_a_sample_passes_and_a_better_rival_fails_it(tmp_path, capsys):
    cache = tmp_path / "highs.json"
    # One shape, which mixes commitment, valve points, gas, losses, two batteries, the grid and shedding.
    assert random_plants.main(["--seeds", "19:120:20", "--cache", str(cache)]) == 0
    assert "Seeds with faults: none" in capsys.readouterr().out

    answers = json.loads(cache.read_text())
    answers["random-39"] |= {"cost": -1e9, "emission": 0}
    cache.write_text(json.dumps(answers))
    assert random_plants.main(["--seeds", "39", "--cache", str(cache), "--caps", "0"]) == 1
    assert "exceeds a feasible cost" in capsys.readouterr().out

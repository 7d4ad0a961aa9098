import pytest

from jaxbbo import load_case


@pytest.fixture
def site():
    """Four steps of 6 h, with every kind of table."""
    rules = {"start_cost": 1, "cold_start_cost": 3, "cold_after_hours": 4, "available": [1, 1, 0, 1]}
    return load_case(
        {
            "step_hours": 6,
            "load": {"power": [40, 90, 120, 70]},
            "generator": [
                {
                    "name": "DE",
                    "p_min": 10,
                    "p_max": 100,
                    "fuel": {"linear": 0.25, "price": 1.3, "unit": "L"},
                    "commitment": rules,
                },
                {"name": "GT", "p_min": 0, "p_max": 50, "fuel": {"linear": 0.4}},
            ],
            "pv": [{"name": "PV", "p_rated": 50, "profile": [0, 0.5, 1, 0], "capital": {"price": 900}}],
            "wind": [{"name": "WT", "p_rated": 10, "profile": 0.4}],
            "battery": [
                {
                    "name": "BAT",
                    "capacity": 100,
                    "charge_max": [20, 0, 0, 20],
                    "discharge_max": 20,
                    "soc_min": [0.2, 0.8, 0.2, 0.2],
                    "soc_initial": 0.1,
                    "capital": {"price": 350, "cycles": 3000},
                }
            ],
            "flexible_load": [{"name": "PUMP", "p_max": [10, 10, 0, 0], "energy": 60}],
            "grid": {"import_max": 60, "buy_price": 0.2, "demand_charge": [{"price": 2}]},
            "limit": [{"name": "inverter", "terms": {"PV": 1, "BAT": 1}, "max": 55}],
            "economics": {"years": 20, "discount_rate": 0.05},
        }
    )

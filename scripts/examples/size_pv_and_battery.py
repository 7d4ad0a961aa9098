"""How much PV and storage should the hamlet buy? Usage: size_pv_and_battery.py [STRATEGY [FOLDER]]"""

import sys

import jaxbbo

jaxbbo.use_all_devices()

strategy = sys.argv[1] if sys.argv[1:] else "optimal"
out = sys.argv[2] if sys.argv[2:] else None
sweep = {"PV.p_rated": [100, 250, 400], "BAT.capacity": [0, 400, 800]}
runs = jaxbbo.simulate("hamlet", strategy=strategy, sweep=sweep, out=out, progress=True)

designs = runs[["npc", "lcoe", "emission", "renewable_share", "efficient"]].squeeze(drop=True).to_dataframe()
print("The efficient designs, from the cheapest to the cleanest:")
print(designs[designs.pop("efficient")].drop(columns="run").sort_values("npc").round(3))

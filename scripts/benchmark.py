"""Measure jaxbbo against its peers, and print Markdown tables. Run it on a quiet machine.

Every contender gets every core. Peers that are not installed are skipped by name: pymoo and highspy come with
the `dev` extra, and EvoMO is `evox` and `evomo` beside PyTorch. The status is 1 if a section failed to run;
a missed target only shows in its table.
"""

import argparse
import json
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from bench import gpu, races, scaling, stages, startup
from bench.machine import describe_machine
from bench.options import QUICK, Options
from bench.peers import Peers
from bench.tables import tell

from jaxbbo import InputError

SECTIONS = {
    "throughput": races.throughput,
    "commitment": races.commitment,
    "equal-work": races.equal_work,
    "start-up": startup.startup,
    "scaling": scaling.scaling,
    "studies": scaling.studies,
    "profile": stages.profile,
    "gpu-model": gpu.model,
}


def _sections(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in SECTIONS]:
        raise argparse.ArgumentTypeError(f"no section {unknown[0]!r}: use {', '.join(SECTIONS)}")
    return list(dict.fromkeys(names))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", type=_sections, default=list(SECTIONS), metavar="SECTION,...", help=", ".join(SECTIONS)
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that everything runs")
    parser.add_argument("--device", choices=["cpu", "gpu", "cuda"], help="by default the best that JAX has")
    parser.add_argument(
        "--json", type=Path, default=Path("benchmark.json"), metavar="FILE", help="%(default)s by default"
    )
    parser.add_argument(
        "--cache", type=Path, metavar="FILE", help="keep HiGHS's reference fronts here between runs"
    )
    given = parser.parse_args()
    if given.json.is_dir() or not given.json.parent.is_dir():
        parser.error(f"cannot write {given.json}: name a file in a folder that exists")
    options = (QUICK if given.quick else Options())._replace(device=given.device, cache=given.cache)
    try:
        machine = describe_machine(options.device)
    except InputError as error:
        parser.error(str(error))
    print(machine.markdown(), flush=True)
    if given.quick:
        print("A quick run: its sizes are not those of the targets.\n")

    sections: dict[str, Any] = {}
    record = {"format": 1, "quick": given.quick, "machine": machine.plain(), "sections": sections}
    peers = Peers(options)
    for name in given.only:
        start = time.perf_counter()
        try:
            tables = SECTIONS[name](options, peers)
        except Exception as error:  # the other sections' minutes are not lost with it
            traceback.print_exc()
            sections[name] = {"failed": str(error)}
            print(f"The section {name} failed: {error}\n", flush=True)
        else:
            sections[name] = {"tables": [table.plain() for table in tables]}
            print("\n".join(table.markdown() for table in tables), flush=True)
        tell(f"{name} took {time.perf_counter() - start:.0f} s")
        given.json.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    return int(any("failed" in section for section in sections.values()))


if __name__ == "__main__":
    sys.exit(main())

"""The section on a GPU: counts from XLA's GPU compiler, and a model of the time. No GPU is used."""

from typing import Any

from bench import gpu_compiler
from bench.options import Options
from bench.peers import Peers
from bench.processes import fresh, fresh_side_by_side
from bench.tables import Table, target, tell

_MODELLED = "Modelled ms each"
_HOST_CHUNK = 2048


def counted(job: str, *arguments: Any) -> dict[str, Any]:
    """The cells for one function of `gpu_work`."""
    gpu_compiler.set_up()
    from bench import gpu_work

    work = getattr(gpu_work, job)(*arguments)
    return {
        "Block": work.size,
        "Launches": round(work.launches),
        "Host synchronisations": round(work.synchronisations),
        "GB moved": work.bytes / 1e9,
        "GB of memory": work.memory / 1e9,
        _MODELLED: 1e3 * work.modelled_seconds / work.size,
    }


def _host_seconds(chunk: int, repeats: int) -> dict[bool, float]:
    from bench.host_work import seconds_a_front

    return seconds_a_front("island", chunk, repeats)


def model(options: Options, peers: Peers) -> list[Table]:
    """`solve`, `--bound`, `plan` and `simulate`, compiled for an A100."""
    if not gpu_compiler.is_installed():
        return [Table("Model of an A100", [{"Skipped": "run python scripts/bench/gpu_compiler.py first"}])]
    few = max(options.samples // 32, 2)
    jobs = {
        "A front of ouessant-march": ("study", "ouessant-march", few),
        "A front of island": ("study", "island", options.samples),
        "A window of simulate hamlet": ("simulation", "hamlet", few),
        "A plan of island": ("plan", "island"),
        "The bound of a front of island": ("bound", "island"),
    }
    tell("compiling for an A100")
    cells = dict(zip(jobs, fresh_side_by_side(counted, list(jobs.values())), strict=True))
    tell("the host's work")
    host = fresh(_host_seconds, min(_HOST_CHUNK, 4 * options.samples), options.repeats)
    targets = [
        target("Modelled ms a front of island", cells["A front of island"][_MODELLED], most=0.1),
        target(
            "Modelled ms a front of ouessant-march", cells["A front of ouessant-march"][_MODELLED], most=5
        ),
        target("Measured ms of the host a front of island", 1e3 * host[False], most=0.1),
        target("The same with --bound", 1e3 * host[True], most=1),
    ]
    note = (
        "A model, not a measurement: 4 µs for each launch and synchronisation, plus the bytes at 2 TB/s. "
        f"Counts are for one block. Its loops turn as for the slowest of {options.samples:,} scenarios of "
        f"island, or of {few} of the others."
    )
    rows = [{"Work": name} | row for name, row in sorted(cells.items())]
    return [Table("Model of an A100", rows, note), Table("Targets for a GPU", targets)]

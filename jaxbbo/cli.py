"""The `jaxbbo` command. Each command imports what it needs, so that `--help` is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxbbo import __version__
from jaxbbo._cache import use_compilation_cache
from jaxbbo.commands import _options as o
from jaxbbo.commands._process import run_process, say
from jaxbbo.dispatch._settings import Settings
from jaxbbo.report._pick import check_rule

__all__ = ["main"]

_COMPILING = ("solve", "study", "plan", "simulate", "extract", "doctor")
_Sweep = Annotated[
    list[str] | None, o.option("KEY=VALUES", "Vary a number over 80,160,320 or 80:320:7. Repeatable.")
]
_Scheduler = Annotated[str | None, o.option("ADDRESS", "Run on the workers of a dask scheduler.")]
_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 done, 2 bad input, 3 no feasible schedule. Try: jaxbbo solve island",
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"jaxbbo {__version__}\n")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Schedules for a microgrid, from the cheapest to the cleanest."""


@_app.command("solve")
def _solve(
    case: o.Source,
    out: o.Out = None,
    assignments: o.Assignments = None,
    weather: o.Weather = None,
    load: o.Load = None,
    start: o.Start = None,
    max_emission: o.MaxEmission = None,
    max_cost: o.MaxCost = None,
    seed: o.Seed = 0,
    algorithm: o.Algorithm = Settings.algorithm,
    population: o.Population = Settings.population,
    generations: o.Generations = None,
    effort: o.Effort = Settings.effort,
    emission_price: o.EmissionPrice = None,
    repair: o.Repair = True,
    bound: o.Bound = True,
    plots: o.Plots = True,
    device: o.Device = None,
) -> None:
    """Find one cost/emission front."""
    from jaxbbo.commands._solve import run_solve

    status = run_solve(
        case,
        o.destination(out, case),
        settings=Settings(
            algorithm, population, generations, repair, effort=effort, emission_price=emission_price
        ),
        seed=seed,
        bound=bound,
        plots=plots,
        device=device,
        rule=check_rule(max_emission, max_cost),
        **o.reading(assignments, weather, load, start),
    )
    raise typer.Exit(status)


@_app.command("study")
def _study(
    case: o.Source,
    out: o.Out = None,
    samples: Annotated[int | None, o.option("N", "Draw N forecasts of the weather, load and price.")] = None,
    seeds: Annotated[int | None, o.option("N", "Solve each scenario with N seeds.")] = None,
    sweep: _Sweep = None,
    each_day: Annotated[
        bool, typer.Option("--each-day", help="Solve every day that the files cover.")
    ] = False,
    keep: Annotated[str, o.option("named|all", "Which schedules of each front to keep.")] = "named",
    scheduler: _Scheduler = None,
    assignments: o.Assignments = None,
    weather: o.Weather = None,
    load: o.Load = None,
    start: o.Start = None,
    seed: o.Seed = 0,
    algorithm: o.Algorithm = Settings.algorithm,
    population: o.Population = Settings.population,
    generations: o.Generations = None,
    effort: o.Effort = Settings.effort,
    emission_price: o.EmissionPrice = None,
    repair: o.Repair = True,
    bound: o.Bound = False,
    plots: o.Plots = True,
    device: o.Device = None,
) -> None:
    """Solve many scenarios in one run. The same command resumes it."""
    from jaxbbo.commands._study import run_study

    run_study(
        case,
        o.destination(out, case, "-study"),
        settings=Settings(
            algorithm, population, generations, repair, effort=effort, emission_price=emission_price
        ),
        seed=seed,
        samples=samples,
        seeds=seeds,
        sweep=sweep or (),
        each_day=each_day,
        keep=keep,
        bound=bound,
        plots=plots,
        scheduler=scheduler,
        device=device,
        **o.reading(assignments, weather, load, start),
    )


@_app.command("plan")
def _plan(
    case: o.Source,
    out: o.Out = None,
    samples: Annotated[
        int | None, o.option("N", "Fit N sampled forecasts. By default 50, or an ensemble's members.")
    ] = None,
    cvar: Annotated[
        float | None, o.option("LEVEL", "Minimise the mean cost of the dearest days: 0.9 takes a tenth.")
    ] = None,
    fresh: Annotated[int | None, o.option("N", "Score on N other forecasts. By default 200.")] = None,
    holdout: Annotated[int | None, o.option("N", "Score on an ensemble's last N members instead.")] = None,
    point: Annotated[str | None, o.option("NAME", "Choose min_cost, min_emission or compromise.")] = None,
    fix: Annotated[
        str, o.option("all|commitment", "What is decided ahead. With commitment, batteries follow each day.")
    ] = "all",
    max_emission: o.MaxEmission = None,
    max_cost: o.MaxCost = None,
    assignments: o.Assignments = None,
    weather: o.Weather = None,
    load: o.Load = None,
    start: o.Start = None,
    seed: o.Seed = 0,
    population: Annotated[int | None, o.option("N", "The most plans on the front. By default 12.")] = None,
    generations: Annotated[
        int | None, o.option("N", "Commitments solved in full for each plan. By default, by the plant.")
    ] = None,
    plots: o.Plots = True,
    device: o.Device = None,
) -> None:
    """Fix commitment and batteries ahead of an uncertain day."""
    from jaxbbo.commands._plan import run_plan

    settings = {"samples": samples, "cvar": cvar, "fresh": fresh, "holdout": holdout, "seed": seed}
    status = run_plan(
        case,
        o.destination(out, case, "-plan"),
        settings=settings | {"population": population, "generations": generations, "fix": fix},
        point=point,
        max_emission=max_emission,
        max_cost=max_cost,
        plots=plots,
        device=device,
        **o.reading(assignments, weather, load, start),
    )
    raise typer.Exit(status)


@_app.command("simulate")
def _simulate(
    case: o.Source,
    out: o.Out = None,
    start: o.Start = None,
    days: Annotated[int | None, o.option("N", "Stop after N days. By default, where the files end.")] = None,
    every: Annotated[float, o.option("HOURS", "What each window keeps.")] = 24,
    lookahead: Annotated[float, o.option("HOURS", "What each window sees beyond that.")] = 12,
    emission_price: Annotated[
        str, o.option("VALUES", "Count emission as cost, at each of these prices.")
    ] = "0",
    strategy: Annotated[str, o.option("NAMES", "Any of optimal,load-following,cycle-charging.")] = "optimal",
    forecast: Annotated[str, o.option("perfect|sampled", "What generators are committed on.")] = "perfect",
    sweep: _Sweep = None,
    seeds: Annotated[int | None, o.option("N", "Run each design with N seeds, and their forecasts.")] = None,
    scheduler: _Scheduler = None,
    assignments: o.Assignments = None,
    weather: o.Weather = None,
    load: o.Load = None,
    seed: o.Seed = 0,
    effort: o.Effort = Settings.effort,
    plots: o.Plots = True,
    device: o.Device = None,
) -> None:
    """Run a plant through a year, and compare designs. The same command resumes it."""
    from jaxbbo.commands._simulate import run_simulate

    status = run_simulate(
        case,
        o.destination(out, case, "-simulation"),
        days=days,
        every=every,
        lookahead=lookahead,
        emission_price=emission_price,
        strategy=strategy,
        forecast=forecast,
        sweep=sweep or (),
        seed=seed,
        seeds=seeds,
        effort=effort,
        plots=plots,
        scheduler=scheduler,
        device=device,
        **o.reading(assignments, weather, load, start),
    )
    raise typer.Exit(status)


@_app.command("extract")
def _extract(
    study: Annotated[str, typer.Argument(metavar="STUDY_DIR", help="The folder of a study or a simulation.")],
    scenario: Annotated[int, typer.Argument(metavar="K", help="A number in scenarios.csv or runs.csv.")],
    out: o.Out = None,
    bound: o.Bound = False,
    plots: o.Plots = True,
) -> None:
    """Write one scenario of a study as a `solve` folder, or the timeline of one simulated run."""
    from jaxbbo.commands._simulate import run_extract_run
    from jaxbbo.commands._study import run_extract
    from jaxbbo.simulation._extract import holds_simulation

    folder, destination = Path(os.path.expanduser(study)), o.destination(out, study, f"-{scenario}")
    if holds_simulation(folder):
        raise typer.Exit(run_extract_run(folder, scenario, destination, plots=plots, bound=bound))
    run_extract(folder, scenario, destination, plots=plots, bound=bound)


@_app.command("pick")
def _pick(
    folder: Annotated[str, typer.Argument(metavar="RESULT_DIR", help="A folder that holds a front.")],
    max_emission: o.MaxEmission = None,
    max_cost: o.MaxCost = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the schedule as CSV, with every digit.")] = False,
) -> None:
    """Pick a point of a saved front, and print its schedule."""
    from jaxbbo.commands._pick import run_pick

    run_pick(Path(folder), check_rule(max_emission, max_cost), as_csv=csv)


@_app.command("inspect")
def _inspect(
    case: o.Source,
    assignments: o.Assignments = None,
    weather: o.Weather = None,
    load: o.Load = None,
    start: o.Start = None,
) -> None:
    """Print the case as understood: TOML with every series inline."""
    from jaxbbo.inputs._load import load_case

    say(load_case(case, **o.reading(assignments, weather, load, start)).to_toml(), document=True)


@_app.command("cases")
def _cases() -> None:
    """List the bundled cases and where they come from."""
    from jaxbbo.commands._cases import run_cases

    run_cases()


@_app.command("doctor")
def _doctor(
    cases: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help="Of island, ieee30 and ouessant-march.")
    ] = None,
    device: Annotated[
        str | None, o.option("KIND", "cpu, gpu or cuda. By default, the best there is.")
    ] = None,
) -> None:
    """Name this machine's devices, check them on cases with known optima, and time them."""
    from jaxbbo.commands._doctor import run_doctor

    raise typer.Exit(run_doctor(cases or (), device))


def _command() -> None:
    if sys.argv[1:2] and sys.argv[1] in _COMPILING and not {"-h", "--help"} & set(sys.argv):
        use_compilation_cache()
    _app(prog_name="jaxbbo")


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    run_process(_command)

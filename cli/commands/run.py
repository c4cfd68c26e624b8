"""`epitwin run`."""

import click

import epitwin as et
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import flag, number, workforce


@click.command()
@with_model
@options.engine("[default: ode, or gillespie if --runs is given]")
@number("--runs", "How many runs.  [default: 1]")
@number("--points", "How many output times, from 0 to the end.", default="101")
@options.t_end
@flag("--summary", "Give the mean, sd and quantiles over runs, in constant memory.")
@flag("--flows", "Add each transition's cumulative count.")
@options.table
@options.plot
@options.sampling
@options.json
def run(
    model: "et.Model",
    engine: str | None,
    runs: int | None,
    points: int,
    t_end: float | None,
    summary: bool,
    flows: bool,
    out: str | None,
    plot: str | None,
    seed: int | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
) -> None:
    """Run a model on one engine."""
    from epitwin.engines import ENGINES

    output.check_targets(file=out, plot=plot)
    engine = engine or _default_engine(model, runs)
    if engine in ENGINES and not ENGINES[engine].stochastic and runs not in (None, 1):
        output.note("warning: the ODE has one solution, so --runs is not used.")
    with workforce(workers, dask) as pool:
        result = et.simulate(
            model,
            engine,
            runs=1 if runs is None else runs,
            seed=seed,
            t_end=t_end,
            points=points,
            workers=pool,
            flows=flows,
            summary=summary,
            progress=True,
        )
    output.write_plot(result, plot)
    if out:
        output.write_table(result, out)
    if out or as_json or plot:
        output.show(result, as_json)
    else:
        output.print_table(result)
    if seed is None and result.seed is not None:
        output.note(f"Seed {result.seed}")


def _default_engine(model: "et.Model", runs: int | None) -> str:
    from epitwin.engines import AGENTS, GILLESPIE, ODE
    from epitwin.model.handle import system_of

    if system_of(model).agent_features:
        return AGENTS.name
    return ODE.name if runs is None else GILLESPIE.name

"""`analyze`: R0, equilibria and what R0 depends on."""

from collections.abc import Sequence

import numpy as np

from epitwin.base import arguments
from epitwin.base.errors import Unavailable
from epitwin.base.progress import Stage, progress_bar
from epitwin.model.handle import Model, system_of
from epitwin.model.language.equations import equations
from epitwin.model.structure.arrivals import imports
from epitwin.model.structure.routes import Routes
from epitwin.model.structure.seasons import averaged
from epitwin.model.system import HUGE, System
from epitwin.model.variants import compartmental
from epitwin.ode.analysis.notes import notes
from epitwin.ode.analysis.present import Analysis
from epitwin.ode.analysis.sensitivity import critical_value, elasticity
from epitwin.ode.equilibria import Equilibrium, FrozenODE
from epitwin.ode.reproduction.generations import makes_new_cases
from epitwin.ode.reproduction.number import R0Finding, find_R0, reproduction_number, variables_of


def analyze(
    model: Model,
    *,
    compartments: Sequence[str] | None = None,
    critical: str | None = None,
    progress: bool = False,
) -> Analysis:
    """Find a model's R0, its equilibria and their stability, and what R0 depends on.

    Parameters
    ----------
    model : Model
        The model to analyse, as an ODE.
    compartments : sequence of str, optional
        Take the reproduction number of these, in place of the infected.
    critical : str, optional
        A parameter whose value at R0 = 1 is wanted. It must be a single number.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Analysis
        R0, equilibria, elasticities and equations. Where R0 has no value, it is None, and
        `reason` says why.

    Raises
    ------
    ModelError
        If an argument is wrong, or a rate is not finite at the start. Also if the model has
        individual traits, a contact network or too many compartments.

    Warns
    -----
    ModelWarning
        If a stay can only be approximated by exponential stages.

    Notes
    -----
    R0 is the spectral radius of the next-generation matrix (van den Driessche and Watmough, 2002),
    so it is a square root for hosts and vectors. It is taken where the population settles without
    the infection, once the immunity that infection gives has been undone.

    If rates or events repeat, R0 is the periodic one (Bacaër and Guernaoui, 2006; Wang and Zhao,
    2008). It is the number by which every infection must be divided for a few cases to come back
    to just as many after a period. Events that do not repeat are left out, and a trend in a rate
    is taken at t = 0.

    Equilibria are sought within the conservation laws, from several starts in each set of
    compartments that can be occupied alone. It is a search, and no proof that there are no others.
    Stability is by the eigenvalues of the Jacobian. Elasticities are by finite differences.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sir").with_parameters(beta=0.3, gamma=0.1)
    >>> analysis = et.analyze(model, critical="beta")
    >>> round(analysis.R0, 6)
    3.0
    >>> round(analysis.critical.value, 6)
    0.1
    """
    system = system_of(model)
    stages = compartmental(system, "the analysis")
    parts = 3 if critical is None else 4
    with progress_bar(progress, parts) as stage:
        return _analysis(system, stages, compartments, critical, stage)


def _analysis(
    system: System,
    stages: System,
    compartments: Sequence[str] | None,
    critical: str | None,
    stage: Stage,
) -> Analysis:
    stage("R0", 1, 1)
    frozen = FrozenODE(stages)
    frozen.flows.drift(0.0, frozen.start)  # which refuses a rate that is not finite
    names = _chosen_names(system, compartments)
    chosen = variables_of(stages, names)

    found = find_R0(stages, chosen)
    R_start, why_no_R_start = _number_at_start(stages, chosen)
    R0_state = _state_of_R0(frozen, found)
    tick = stage("equilibria", 1, 1)
    if found.seasons:
        equilibria = _equilibria_under_forcing(stages, chosen, found)
    else:
        equilibria = frozen.equilibria(R0_state, tick)

    elasticities = {}
    if found.R0:
        tick = stage("elasticities", 1, len(system.parameters))
        for done, name in enumerate(system.parameters):
            tick(done)
            elasticities[name] = elasticity(system, name, names)
    threshold = None
    if critical is not None:
        stage(f"the critical {critical}", 1, 1)
        threshold = critical_value(system, critical, names)
    return Analysis(
        model=system.name,
        compartments=names,
        R0=found.R0,
        R_start=R_start,
        reason=found.reason or why_no_R_start,
        R0_state=frozen.system.named(R0_state),
        infections=_infection_names(stages, chosen),
        period=found.seasons.period if found.seasons else None,
        start=system.named_start,
        equilibria=equilibria,
        elasticities=elasticities,
        critical=threshold,
        equations=equations(system),
        notes=notes(stages, frozen, found, R_start),
    )


def _chosen_names(system: System, compartments: Sequence[str] | None) -> list[str]:
    """The user's compartments or, if there are none, the infected."""
    if compartments is not None:
        names = arguments.names(compartments, "compartments")
        if names:
            return names
    return list(system.infected_names)


def _number_at_start(stages: System, chosen: list[int]) -> tuple[float | None, str | None]:
    """The reproduction number at the start, or else the reason that there is none."""
    try:
        return reproduction_number(stages, stages.start, chosen), None
    except Unavailable as why:
        return None, str(why)


def _state_of_R0(frozen: FrozenODE, found: R0Finding) -> np.ndarray:
    """The disease-free counts or, if none were found, the start with everyone susceptible."""
    if found.disease_free:
        return found.disease_free.state[: frozen.system.n]
    return Routes(frozen.system).everyone_susceptible()


def _infection_names(stages: System, chosen: list[int]) -> list[str]:
    pairs = zip(stages.transitions, makes_new_cases(stages, chosen), strict=True)
    return list(dict.fromkeys(transition.group for transition, counted in pairs if counted))


def _equilibria_under_forcing(
    stages: System, chosen: list[int], found: R0Finding
) -> list[Equilibrium]:
    """The disease-free state that repeats, if there is one, with its Floquet exponent."""
    if chosen != sorted(stages.infected):
        found = find_R0(stages, stages.infected)
    cycle = found.disease_free
    if found.seasons is None or cycle is None or found.growth is None:
        return []
    if cycle.held or cycle.closed or imports(stages, stages.start, 0.0, HUGE):
        return []  # the model itself would not stay on that cycle
    equilibrium = Equilibrium(
        kind="disease-free",
        state=stages.named(cycle.state),
        stable=found.growth < 0,
        isolated=FrozenODE(averaged(found.seasons)).isolated(cycle.state[: stages.n]),
        eigenvalues=[(found.growth, 0.0)],
        z=cycle.state,
    )
    return [equilibrium]

"""What `analyze` finds."""

from dataclasses import dataclass

from epitwin.ode.equilibria import Equilibrium


@dataclass(frozen=True)
class Critical:
    """The value of one parameter at which R0 = 1, with the others as they are.

    Attributes
    ----------
    parameter : str
        The parameter's name.
    value : float or None
        The first such value found, searching outwards from the present one. None if none was.
    reason : str or None
        Why `value` is None.
    """

    parameter: str
    value: float | None
    reason: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class AnalysisData:
    """A model's R0, its equilibria, and what R0 depends on. `analyze` gives it.

    Attributes
    ----------
    model : str
        The model's name.
    compartments : list of str
        Those whose reproduction number R0 is: the infected, unless others were asked for.
    R0 : float or None
        The basic reproduction number, which is the periodic one if the model is forced.
    R_start : float or None
        The same number at the start, with `compartments` emptied and the rates of t = 0.
    reason : str or None
        Why `R0` or `R_start` is None.
    R0_state : dict of str to float
        The counts at which R0 is taken. With a `period`, they are those at the start of each.
    infections : list of str
        The transitions that were counted as new infections.
    period : float or None
        The period over which R0 is taken, if the model is forced.
    start : dict of str to float
        The counts at the start.
    equilibria : list of Equilibrium
        Those that were found, with the disease-free first. Of a forced model's, only the
        disease-free state is listed.
    elasticities : dict of str to float or None
        d log R0 / d log parameter for each parameter, with an array scaled as a whole. It is None
        for one that cannot be varied so. There are none if R0 is None or 0.
    critical : Critical or None
        Where R0 = 1, if a parameter was named for that.
    equations : list of str
        The ODE as text.
    notes : list of str
        What was assumed or left out, in sentences.

    Examples
    --------
    >>> import epitwin as et
    >>> analysis = et.analyze(et.load("sis"))
    >>> [(equilibrium.kind, equilibrium.stable) for equilibrium in analysis.equilibria]
    [('disease-free', False), ('endemic', True)]
    >>> round(analysis.elasticities["gamma"], 3)
    -1.0
    """

    model: str
    compartments: list[str]
    R0: float | None
    R_start: float | None
    reason: str | None
    R0_state: dict[str, float]
    infections: list[str]
    period: float | None
    start: dict[str, float]
    equilibria: list[Equilibrium]
    elasticities: dict[str, float | None]
    critical: Critical | None
    equations: list[str]
    notes: list[str]

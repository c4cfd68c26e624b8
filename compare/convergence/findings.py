"""The sentences about the user's own size: why the ODE fails there, and what size it needs."""

from epitwin.base.intervals import share_interval
from epitwin.compare.convergence.result import TIMING, EquilibriumRow, PathRow
from epitwin.compare.convergence.trial import Diagnosis
from epitwin.compare.endings import VERBS
from epitwin.display.words import figure, listed, moment, percent, percent_interval, plural, rounded
from epitwin.ode.course import FIZZLE

NEARLY_ALL = 0.99  # of the runs that die out, for one verb to serve them all
WORTH_A_MENTION = 0.001  # of the runs, where the ODE holds
PATH_NOT_ASKED = "The path was not asked about, and the verdict needs it."


def holds(path: PathRow) -> str:
    means = f"The mean of {path.runs:,} runs is never more than {percent(abs(path.gap))} off it"
    single = f"a single run strays by {percent(path.rms)} on average"
    sentence = f"{means}, relative to each peak, and {single}."
    if path.extinct_early >= WORTH_A_MENTION:
        return f"{sentence} {percent(path.extinct_early)} die out while its infection goes on."
    return sentence


def share_unsettled(share: float, runs: int) -> str:
    return (
        f"The means hold, and {percent(share)} of {runs:,} runs die out while the ODE's infection "
        "goes on. It takes more runs to tell that share from the tolerance."
    )


def dying_out(
    path: PathRow,
    shares: dict[str, float],
    *,
    endemic_cases: float | None,
    ode_dies_out: bool,
    exact: float | None,
    time_unit: str,
) -> str:
    """`shares` are those of the endings against the ODE, and `exact` is for `path.extinct_by`."""
    commonest = max(shares, key=lambda name: shares[name])
    if commonest == FIZZLE:
        opening = "In the ODE the infection always takes off"
    elif endemic_cases is not None:
        opening = f"It stays endemic, with {figure(endemic_cases, 3)} infected"
    else:
        opening = "In the ODE the infection goes on"
    if ode_dies_out:
        share, when = path.extinct_early, ""
    else:
        time, share = path.extinct_by
        when = f" by {moment(time, time_unit)}"

    if exact is None:
        runs = round(path.runs * (1 - path.never_infected))
        basis = f"{percent_interval(share_interval(round(share * runs), runs))} in {runs:,} runs"
    else:
        share, basis = exact, "exact"

    in_all = sum(shares.values())
    but = f"{opening}, but {percent(share)} of outbreaks"
    if shares[commonest] >= NEARLY_ALL * in_all:
        return f"{but} {VERBS[commonest]}{when} ({basis})."
    kinds = [f"{percent(part / in_all)} {VERBS[name]}" for name, part in shares.items() if part]
    return f"{but} die out{when or ' early'} ({basis}). Of those, {listed(kinds)}."


def only_with(features: str) -> str:
    return f"That is because {features}."


def fading_out(row: EquilibriumRow, span: float, time_unit: str) -> str:
    return (
        f"It stays endemic for ever, but {percent(row.extinct)} of runs that start at its "
        f"equilibrium fade out within {figure(span, 2)} {plural(time_unit)} "
        f"({percent_interval(row.extinct_ci)} in {row.runs:,} runs)."
    )


def gap(diagnosis: Diagnosis, structure: str | None, time_unit: str) -> str:
    when = "In the long run"
    scale = ""
    if diagnosis.t is not None:
        when = f"At {moment(rounded(diagnosis.t, 3), time_unit)}"
        scale = " of its peak"
    what = (
        f"{when}, {diagnosis.compartment} averages {figure(diagnosis.mean, 3)} where the ODE has "
        f"{figure(diagnosis.ode, 3)}, a gap of {percent(diagnosis.gap, '+')}{scale}"
    )
    if structure:
        return f"{what}: {structure}."
    if diagnosis.cause == TIMING:
        return f"{what}. Single runs have the ODE's shape, but chance makes them early or late."
    return f"{what}. That is a bias of small numbers, which shrinks as the size grows."


# The size that is needed, and what for

PATH = "the ODE's path to hold to {tolerance}"
LONG_RUN = "the ODE's long run to hold to {tolerance}"
SURVIVAL = "all but {tolerance} of outbreaks to last as the ODE's does"

NO_POPULATION_IS_ENOUGH = (
    "From this start no real population is large enough: the ODE passes through too deep a trough "
    "(approximate, by theory)."
)


def size_needed(
    size: int,
    subject: str,
    tolerance: float,
    *,
    by_theory: bool,
    is_confirmed: bool,
    is_the_least: bool,
    multiplies_fixed_counts: bool,
) -> str:
    """`is_the_least` is whether the theory knows only of the runs that die out."""
    start = "From this start"
    if multiplies_fixed_counts:
        start = "With the first cases multiplied too,"
    if not by_theory:
        amount, basis = f"{size:,}", "the first size tried at which it does"
    elif is_confirmed:
        amount, basis = f"about {size:,}", "by approximate theory, which the runs bear out"
    else:
        amount = f"{'at least' if is_the_least else 'about'} {size:,}"
        basis = "by approximate theory"
    purpose = subject.format(tolerance=percent(tolerance))
    return f"{start} it takes {amount} individuals for {purpose} ({basis})."


def path_alone(size: int, own_size: int, by_theory: bool) -> str:
    """For a user who cares only for the curves up to t_end."""
    if size <= own_size and not by_theory:
        return "The curves alone already hold at your size."
    return f"The curves alone hold from {'about ' if by_theory else ''}{size:,}."


def no_size_found(largest: int) -> str:
    return f"No size up to {largest:,} is shown to be enough."

"""The test of agents against Gillespie: do their single runs have one distribution?"""

import warnings

import numpy as np

from epitwin.compare.convergence.path import run_path
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.result import NO_DIFFERENCE_FOUND, EngineRow
from epitwin.compare.convergence.search import CHECK, CHECK_AT_OWN_SIZE, MODERATE
from epitwin.compare.convergence.trial import Sampling, Trial
from epitwin.compare.equivalence import DIFFERS
from epitwin.display.words import rounded
from epitwin.engines import Engine
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.variants import with_size

FALSE_ALARM = 0.001  # the chance of one, over all sizes, questions and features


def trials_within_reach(
    planner: Planner, reference: Engine, agents: Engine, sampling: Sampling
) -> list[Trial]:
    """Where the user's size is beyond the agents: both engines' paths at a size that is not."""
    own = planner.own
    least_cost = planner.fewest_runs(agents, obey=False) * planner.cost(agents, own, False)
    size = int(rounded(own.size * 2 * MODERATE / least_cost, 1))
    if not 1 < size < own.size:
        return []
    smaller = with_size(own.ode.system, size)
    if why_never_infected(smaller, planner.t_end):
        return []
    at = planner.solved(smaller)
    trials = [
        planner.trial(reference, at, False, CHECK_AT_OWN_SIZE, is_a_check=True),
        planner.trial(agents, at, False, CHECK, is_a_check=True),
    ]
    for trial in trials:
        run_path(trial, False, sampling)
    return trials


def compare_engines(trials: list[Trial]) -> list[EngineRow]:
    """Test each trial of agents against the reference engine's of the same size and question."""
    made = [trial for trial in trials if trial.features]
    references = {(trial.size, trial.question): trial for trial in made if trial.engine.reference}
    tested = [
        trial
        for trial in made
        if trial.engine.individuals and (trial.size, trial.question) in references
    ]
    rows = []
    for trial in tested:
        p_value = _p_value(references[trial.size, trial.question], trial)
        differs = p_value * len(tested) < FALSE_ALARM  # by Bonferroni's bound
        verdict = DIFFERS if differs else NO_DIFFERENCE_FOUND
        rows.append(EngineRow(trial.engine.name, trial.size, trial.question, p_value, verdict))
    return rows


def _p_value(reference: Trial, agents: Trial) -> float:
    """Kolmogorov and Smirnov's test on each feature of single runs, with Bonferroni's bound."""
    from scipy.stats import ks_2samp

    # It says so when it falls back on its asymptotic form. catch_warnings is not thread-safe.
    warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
    reference_features = np.concatenate(reference.features).T
    agent_features = np.concatenate(agents.features).T
    p_values = [
        float(ks_2samp(of_reference, of_agents).pvalue)
        for of_reference, of_agents in zip(reference_features, agent_features, strict=True)
    ]
    return float(min(len(p_values) * min(p_values), 1))

"""The exact answers about extinction, each of which is a number or Unavailable with a reason."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.exact.branching import require_autonomous
from epitwin.exact.master import transient
from epitwin.exact.master.acyclic import Acyclic
from epitwin.exact.master.chain import Chain, Lattice
from epitwin.exact.master.elimination import Elimination
from epitwin.model.stages import staged
from epitwin.model.structure.events import first_left_out
from epitwin.model.system import System
from epitwin.model.variants import until
from epitwin.ode.solver import integrate

TRUNCATED = "the population is open, and too much probability lies beyond any cut-off that fits"


class _Solution(NamedTuple):
    chain: Chain
    shares: np.ndarray  # of the time before extinction, in each state
    log_time: float
    solver: Acyclic | Elimination


class MasterEquation:
    def __init__(self, model: System, t_end: float) -> None:
        self.rules_change = first_left_out(model, t_end)
        self.system = system = staged(until(model, t_end))
        require_autonomous(system, "the master equation")
        if model.agent_features:
            raise Unavailable(
                f"the master equation cannot represent {' or '.join(model.agent_features)}"
            )
        if system.approximations:
            raise Unavailable("the master equation needs stays that are gamma with a whole shape")
        self.lattice = Lattice(system.counting_infections())
        self.peaks = system.whole_start
        if self.lattice.open:
            try:
                self.peaks = integrate(system, np.linspace(0, t_end, 200), 1e-6, 200_000).max(
                    axis=0
                )
            except ModelError:
                raise Unavailable(TRUNCATED) from None
        self._chains: list[Chain] = []
        try:
            self._chain(0)
        except Unavailable:  # counting the infections may be what makes the states too many
            self.lattice.tracked[-1] = False
            self._chain(0)

    def _chain(self, attempt: int) -> Chain:
        """Each attempt cuts an open population off further out."""
        if attempt > 5:
            raise Unavailable(TRUNCATED)
        if attempt == len(self._chains):
            caps = np.ceil(self.peaks + (7 * np.sqrt(self.peaks) + 10) * 2**attempt)
            self._chains.append(self.lattice.chain(np.append(caps, 0)))
        return self._chains[attempt]

    def extinct_by(self, times: np.ndarray) -> tuple[float, float, np.ndarray | None]:
        """The chance by the last time, what truncation lost, and the curve if known."""
        solved = None if isinstance(self._solution, Unavailable) else self._solution
        if solved and isinstance(solved.solver, Acyclic) and len(solved.shares) > 30_000:
            return solved.solver.extinct_by(float(times[-1])), 0.0, None
        try:
            curve, lost = self._uniformised(
                times, bool(solved and solved.log_time > math.log(times[-1]))
            )
        except Unavailable:
            if solved and not solved.chain.cut.any() and _surely_over(solved, times[-1]):
                return 1.0, 0.0, None
            raise
        return float(curve[-1]), lost, curve

    def _uniformised(self, times: np.ndarray, lasting: bool) -> tuple[np.ndarray, float]:
        attempt = 0
        while True:
            chain = self._chain(attempt)
            curve, lost = transient.extinct_by(chain, times, lasting)
            if lost <= min(1e-7, 1e-4 * curve[-1]) or not chain.exit_rates.any():
                return curve, lost
            if not chain.cut.any() or lost < 1e-12:
                raise Unavailable(
                    f"it is too small to resolve: below {1.1 * (curve[-1] + lost):.1e}"
                )
            attempt += 1

    @cached_property
    def _solution(self) -> _Solution | Unavailable:
        attempt = 0
        try:
            while True:
                chain = self._chain(attempt)
                solver = Acyclic.of(chain) or Elimination(chain, list(self.system.infected))
                solution = _Solution(chain, *solver.times(chain.at_start()), solver)
                if solution.shares[chain.cut > 0].sum() < 1e-9:
                    return solution
                attempt += 1
        except Unavailable as why:
            return why

    def _solved(self) -> _Solution:
        if isinstance(self._solution, Unavailable):
            raise self._solution
        return self._solution

    def _to_the_end(self) -> _Solution:
        """For a figure about the whole epidemic, which must be over before any later event."""
        solution = self._solved()
        if self.rules_change < math.inf and not _surely_over(solution, self.rules_change):
            raise Unavailable("the infection may last until an event after t_end changes the rules")
        return solution

    def log_mean_time(self) -> float:
        return self._to_the_end().log_time

    def quasi_stationary(self) -> tuple[dict[str, float], dict[str, float], np.ndarray]:
        """The mean and sd of each column, and the distribution of the number infected."""
        chain, shares, _, elimination = self._solved()
        if isinstance(elimination, Acyclic):
            raise Unavailable("no state comes round again, so the infection has no steady spell")
        law, system = elimination.quasi_stationary(shares), self.system
        if law[chain.cut > 0].sum() > 1e-7:
            raise Unavailable(TRUNCATED)
        mean, sd = {}, {}
        for name, node in system.columns.items():
            if all(chain.tracked[i] for i in system.graph.variables([node])):
                values = np.broadcast_to(system.graph.evaluate([node], chain.states)[0], law.shape)
                mean[name] = float(law @ values)
                sd[name] = math.sqrt(law @ (values - mean[name]) ** 2)
        return mean, sd, np.bincount(chain.states[list(system.infected)].sum(axis=0), law)

    def final_size(self) -> np.ndarray:
        """The chance of 0, 1, 2, ... further infections."""
        if math.isinf(self.lattice.high[-1]):
            raise Unavailable("the epidemic is not closed: there is no end to who can be infected")
        if not self.lattice.tracked[-1]:
            raise Unavailable("counting the infections too would make too many states")
        chain, shares, log_time, _ = self._to_the_end()
        if log_time > 600:
            raise Unavailable("the epidemic lasts too long for its final size to be resolved")
        law = np.zeros(int(self.lattice.high[-1]) + 1)
        for j, states, rates in chain.exits:
            counted = self.system.transitions[j].infection
            np.add.at(law, chain.states[-1, states] + counted, shares[states] * rates)
        return law / law.sum()


def _surely_over(solution: _Solution, t: float) -> bool:
    """Whether Markov's inequality, on some moment of the time T, puts P(T > t) below 1e-12."""
    shares, log_time, log_bound = solution.shares, solution.log_time, 0.0
    for k in range(1, 60):
        log_bound += (factor := log_time + math.log(k / t))
        if factor > 0 or log_bound < math.log(1e-12):
            break
        shares, log_time = solution.solver.times(shares)
    return log_bound < math.log(1e-12)

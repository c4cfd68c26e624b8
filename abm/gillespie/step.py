"""Generates one step of the direct method for a small model.

A step always makes its move. It sets `halt` if the move passed its next stop, changed its
signature or met a bad rate. The driver can then take the move back.

The step has no branches, so that it can be made in many lanes at once. That is why it joins
conditions with | and &. A choice such as `a if test else b` is no branch: see `translation`.

Where rates or triggers depend on t, a step thins (Lewis and Shedler, 1979) against bounds over
a window of time. The window doubles when it runs out. It shrinks when a candidate is rejected
or the bounds are unusable, down to one unit in the last place around a switch.
"""

from collections.abc import Iterator

from epitwin.abm.gillespie.program import Program
from epitwin.model.codegen import Writer
from epitwin.model.system import ROUNDING


class Step:
    """The lines of one step, in which variable i is called x{i}. The gauges' readings follow.

    They are given `wait`, an exponential draw, and `word`, a random one that picks the transition.
    """

    def __init__(self, program: Program, has_level: bool) -> None:
        self.system = program.system
        self.has_level = has_level
        transitions = self.system.transitions
        self.changing = sorted({i for transition in transitions for i, _ in transition.change})
        self._program = program
        # Infections take longest to compute, so they are added last, when the rest have been.
        self._order = sorted(range(len(transitions)), key=lambda j: transitions[j].infection)

        self._writer = Writer(program.graph, "x{}", inline_constants=False)
        self.constants = self._writer.constants
        self._lines = self._writer.lines  # shared, since the writer adds those that compute nodes
        self._write_choice()
        self._lines_before_move = len(self._lines)
        self._write_consequences()

    def lines(self, alone: bool) -> list[str]:
        """For a lane that runs `alone`, or for one among many."""
        cut = self._lines_before_move
        return [*self._lines[:cut], *self._move(alone), *self._lines[cut:]]

    def _write_choice(self) -> None:
        """Move t on, and set `pick`, which falls among the running sums of the rates."""
        self._raise_peaks()  # before the move, since the driver may take that back
        if self.has_level:
            self._check_level()
        self._lines += ["before = t", "share = from_one_to_two(word) - 1.0"]
        if self.system.timed:
            self._propose_candidate()
            self._sum_rates()
            self._resize_window()
        else:
            self._sum_rates()
            self._wait()
        self._integrate()

    def _write_consequences(self) -> None:
        if self.system.triggers:  # the next step would not see a state that an event changes
            self._raise_peaks(only_if="t <= limit")
        [signature] = self._writer.values([self._program.signature])
        self._lines += [
            f"seen = fma(total, 0.0, {signature})",  # nan, unless the total is finite
            "halt = (t > stop) | (seen != signature)",
        ]
        if self.has_level:
            self._lines.append("halt |= reached != 0")

    def _gauges(self, kind: str) -> Iterator[tuple[str, str]]:
        """Write each expression of one kind in turn. Yields the names of its reading and value."""
        for i, gauge in enumerate(self._program.gauges, len(self.system.names)):
            if gauge.kind == kind:
                [value] = self._writer.values([gauge.node])
                yield f"x{i}", value

    def _raise_peaks(self, only_if: str = "") -> None:
        for peak, value in self._gauges("peak"):
            otherwise = f" if {only_if} else {peak}" if only_if else ""
            self._lines.append(f"{peak} = max({peak}, {value}){otherwise}")

    def _check_level(self) -> None:
        """A run that has reached it stops now: the driver takes back the move that follows."""
        last = len(self.system.names) + len(self._program.gauges) - 1
        self._lines += [
            f"reached = 1.0 if x{last} >= level else 0.0",
            "limit = t if reached else limit",
        ]

    def _integrate(self) -> None:
        """The state held from `before` until the move, or until the move is taken back."""
        for integral, value in self._gauges("integral"):
            self._lines.append(f"{integral} += {value} * (min(t, limit) - before)")

    def _wait(self) -> None:
        """Where the rates do not depend on t. After a bad rate, t stays."""
        self._lines += ["t = max(t, t + wait / total)", "pick = share * total"]

    def _propose_candidate(self) -> None:
        """Bound the rates over the window from t to `edge`, and move t on. There are three cases.

        - `shrink`: the bounds are unusable, and t stays. That is so if they allow an infinite
          total, a change of signature or, while the window is still `wide`, a negative rate.
        - `inside`: a candidate arrives in the window, and t moves to it.
        - Otherwise t moves to the edge.

        Unless it is `inside`, the pick is inf, which chooses no transition.
        """
        self._lines += [
            "least = t + (t * 1.2e-16 + 1e-300)",  # just after t
            "edge = max(t + window, least)",
        ]
        roots = [*self._program.rates, self._program.signature]
        *ranges, (signature_low, signature_high) = self._writer.ranges(roots, "t", "edge")
        self._lines.append("bound = 0.0")
        self._lines += [f"bound += {self._not_below_zero(j, ranges[j][1])}" for j in self._order]
        may_be_negative = self._any_negative({j: low for j, (low, _) in enumerate(ranges)})
        may_switch = f"{signature_low} != {signature_high}"
        self._lines += [
            f"wide = ({may_be_negative or False}) & (window > 1e-3 * (t + 1e-3))",
            f"shrink = ((not bound < inf) | ({may_switch}) | wide) & (edge > least)",
            "candidate = t + wait / bound",
            "inside = (candidate < edge) & (not shrink) & (bound < inf)",
            "t = t if shrink else candidate if inside else edge",
            "pick = share * bound if inside else inf",
        ]

    def _resize_window(self) -> None:
        """The candidate is accepted if the pick is below the true total of the rates."""
        self._lines += [
            "kept = 1.02 if pick < total else 0.5",
            "window = min((edge - before) * (0.25 if shrink else kept if inside else 2.0), 1e300)",
        ]

    def _sum_rates(self) -> None:
        """Set sum{k} to the sum of the rates at t up to the k-th. `total` is nan if one is bad."""
        factors = [self._factors(j) for j in self._order]
        names = iter(self._writer.values([node for nodes in factors for node in nodes]))
        rates = {}
        so_far = "0.0"  # so that no total is -0.0, which would send t to -inf
        for k, (j, nodes) in enumerate(zip(self._order, factors, strict=True)):
            if len(nodes) == 2:
                a, b = next(names), next(names)
                so_far = f"fma({a}, {b}, {so_far})"
            else:
                rates[j] = next(names)
                so_far = f"{so_far} + {self._not_below_zero(j, rates[j])}"
            self._lines.append(f"sum{k} = {so_far}")
            so_far = f"sum{k}"
        is_negative = self._any_negative(rates)
        unless_negative = f"nan if {is_negative} else " if is_negative else ""
        self._lines.append(f"total = {unless_negative}{so_far}")

    def _factors(self, j: int) -> tuple[int, ...]:
        """A rate's two factors, if it can be multiplied and added at one go; or else the rate."""
        rate = self._program.rates[j]
        op, args, _ = self._program.graph[rate]
        return args if op == "mul" and self.system.never_negative[j] else (rate,)

    def _not_below_zero(self, j: int, rate: str) -> str:
        return rate if self.system.never_negative[j] else f"max({rate}, 0.0)"

    def _any_negative(self, rates: dict[int, str]) -> str:
        """A test of those rates whose form does not rule it out. It is empty if there are none."""
        doubtful = [rate for j, rate in rates.items() if not self.system.never_negative[j]]
        return " | ".join(f"({rate} < {-ROUNDING})" for rate in doubtful)

    def _move(self, alone: bool) -> list[str]:
        """Make the changes of the first transition whose sum is above the pick.

        Among many lanes, it is least work to choose an amount and then add it. A lane that runs
        alone has work to spare, and waits less if it makes the additions before it has the choice.
        """
        changes = [dict(self.system.transitions[j].change) for j in self._order]
        if self.system.timed:
            changes.append({})  # a pick beyond every transition is a rejection
        lines = [f"by{k} = pick < sum{k}" for k in range(len(changes) - 1)]
        for i in self.changing:
            amounts = [float(change.get(i, 0)) for change in changes]
            if alone:
                values = [f"x{i} + {amount}" if amount else f"x{i}" for amount in amounts]
                lines += [f"old{i} = x{i}", f"x{i} = {_choice(values)}"]
            else:
                lines.append(f"x{i} += {_choice([str(amount) for amount in amounts])}")
        return lines


def _choice(values: list[str]) -> str:
    """The code for the value of the transition that is picked. Equal neighbours need no test."""
    tests = [
        f"{value} if by{k} else " for k, value in enumerate(values[:-1]) if value != values[k + 1]
    ]
    return "".join(tests) + values[-1]

"""Where a file does what the manual says, but perhaps not what its author meant."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from epitwin.base.names import stem
from epitwin.model.changes import Event
from epitwin.model.graph import TIME
from epitwin.model.language.coarseness import coarse_compartments
from epitwin.model.language.layout import Layout
from epitwin.model.language.parameters import names_behind
from epitwin.model.operations import SWITCHES
from epitwin.model.system import System

_PROBE = 1024  # a straight line is drawn through the gaps between two sides at 0 and at this
_NEARBY_FLOATS = 64  # how many times are tried on each side of such a line's root
_MUCH_ROUNDING = 0.05  # as a share of a count
_TRIAL_STATES = 4  # at how many random states an output is tested for being a ratio


def doubts(system: System) -> list[str]:
    """A sentence for each, with the key that settles it."""
    found = [*_moves_in_turn(system), *_restarted_stays(system), *_missed_equalities(system)]
    found += [*_counts_in_each_stratum(system), *_stretched_spreads(system)]
    found += [*_rounded_counts(system), *_repeated_rates(system), *_split_progression(system)]
    found += [*coarse_compartments(system), *system.doubts]
    is_resized = not math.isclose(system.k, system.growth)
    if is_resized:
        found += _scaled_ratios(system)
    if system.carriers:
        found.append(system.carriers)
    return list(dict.fromkeys(found))


def _moves_in_turn(system: System) -> Iterator[str]:
    for entry, event in zip(system.spec.events, system.events, strict=True):
        if entry.together is not None:
            continue
        place = _changed_before_use(system, event)
        if place is not None:
            yield (
                f"the moves of {event.name} are made in turn, so one takes its fraction of "
                f"{system.names[place]} after another has changed it. Add together = true to take "
                "every fraction of the counts before the moves, or together = false to keep this"
            )


def _changed_before_use(system: System, event: Event) -> int | None:
    """The first source of a move that an earlier move of the event has changed."""
    changed: set[int | None] = set()
    arrivals: set[int | None] = set()
    for [(source, target)], amount, by_count in event.transfers:
        if source == target or system.graph.is_zero(amount):
            continue
        if source in (arrivals if by_count else changed):  # a count is of those who remain anyway
            return source
        changed |= {source, target}
        arrivals.add(target)
    return None


def _counts_in_each_stratum(system: System) -> Iterator[str]:
    for entry, event in zip(system.spec.events, system.events, strict=True):
        for move in entry.move:
            count = move.count
            if isinstance(count, str):
                count = system.parameters.get(count)
            is_one_number = count is not None and np.ndim(count) == 0
            if is_one_number and Layout(system.spec).align([move.source, move.target]).strata > 1:
                yield (
                    f"{event.name} moves its count out of each stratum of {move.source}, and not "
                    "out of all together. To say how many go from each, give a list"
                )


def _rounded_counts(system: System) -> Iterator[str]:
    for event in system.events:
        counts = [
            system.graph[amount].value / system.growth
            for [(source, _)], amount, by_count in event.transfers
            if by_count and system.graph[amount].op == "const" and source not in system.continuous
        ]
        if any(abs(math.floor(count + 0.5) - count) > _MUCH_ROUNDING * count for count in counts):
            yield (
                f"stochastic runs round the count that {event.name} moves, though the ODE does "
                "not. Move whole individuals, less often if need be, or write it as a rate"
            )


def _repeated_rates(system: System) -> Iterator[str]:
    """A source that lacks one of its target's strata is left once for each of them."""
    routed = {name for name, entry in system.spec.named_transitions if entry.routing is not None}
    repeats = Counter(
        (each.group, each.source, each.rate)
        for each in system.transitions
        if each.source is not None and each.group not in routed
    )
    for group, count in {group: count for (group, *_), count in repeats.items()}.items():
        if count > 1:
            yield (
                f'"{group}" goes to {count} strata that its source lacks, and to each at the whole '
                "rate. To share the rate among them, multiply it by a list of their shares"
            )


def _split_progression(system: System) -> Iterator[str]:
    stated = {name for name, entry in system.spec.named_transitions if entry.infection is not None}
    infected = set(system.infected)
    losses = {
        each.rate: each
        for each in system.transitions
        if each.source in infected and each.target is None and not each.dwell
    }
    for gain in system.transitions:
        loss = losses.get(gain.rate)
        is_guessed = gain.infection and gain.source is None and gain.group not in stated
        if is_guessed and loss and loss.source not in gain.gains:
            yield (
                f'"{gain.group}" counts as a new infection, though it has the rate of '
                f'"{loss.group}". If they are one move, write them as one transition, or R0 and '
                "the stochastic runs will be wrong"
            )


def _stretched_spreads(system: System) -> Iterator[str]:
    spec = system.spec
    changing = {name for name in spec.parameters if any(each.sets(name) for each in spec.events)}
    for name, entry in spec.named_transitions:
        stay = entry.dwell
        if stay is None or stay.family.spread_key != "sd":
            continue
        if changing & (names_behind(spec, [stay.mean]) - names_behind(spec, [stay.spread])):
            yield (
                f'when an event changes the mean of the stay of "{name}", its sd changes in '
                'proportion. To say so, write the sd as a share of the mean, as in sd = "days / 3"'
            )


def _restarted_stays(system: System) -> Iterator[str]:
    for name, entry in system.spec.named_transitions:
        if entry.dwell is None or entry.dwell.restart is not None:
            continue
        place = _left_for_another_stratum(system, name)
        if place is not None:
            yield (
                f'the stay of "{name}" begins again whenever somebody moves to another '
                f"stratum of {stem(system.names[place])}. Add restart = false to its `dwell` "
                "to let it go on, or restart = true to keep this"
            )


def _left_for_another_stratum(system: System, stay_name: str) -> int | None:
    """A compartment that somebody can leave midway through this stay, only to begin it again."""
    stays = {t.source: t.dwell for t in system.transitions if t.group == stay_name}
    routes = [(t.source, t.target) for t in system.transitions if not t.replace]
    routes += [(source, target) for event in system.events for source, target, _ in event.moves]
    for source, target in routes:
        if source != target and target in stays:
            stay = stays.get(source)
            if stay is not None and not stay.memoryless:
                return source
    return None


def _missed_equalities(system: System) -> Iterator[str]:
    """The ODE passes through every value on its way, but a count takes only whole ones."""
    for event in system.events:
        if event.when is None:
            continue
        equalities = _equalities(system, event.when)
        if not all(_can_be_equal(system, left, right) for left, right in equalities):
            yield (
                f"the two sides of the == in {event.name} may never be exactly equal in a run, "
                "which would then miss the event that the ODE has. Write >= or <="
            )


def _equalities(system: System, trigger: int) -> list[tuple[int, int]]:
    """The two sides of each ==. In the graph, a == b is a <= b and b <= a."""
    graph = system.graph
    sides = {graph[node].args for node in graph.order([trigger]) if graph[node].op == "le"}
    return [(left, right) for left, right in sides if left < right and (right, left) in sides]


def _can_be_equal(system: System, left: int, right: int) -> bool:
    """Whether solving for one variable, as if the sides were straight lines, gives an exact hit."""
    graph = system.graph
    used = graph.variables([left, right])
    compartments = sorted(i for i in used if 0 <= i < system.n)
    has_switch = any(graph[node].op in SWITCHES for node in graph.order([left, right]))
    if has_switch or (not compartments and TIME not in used):
        return True  # both sides stay as they are for a while
    if TIME in used and _equal_at_some_time(system, left, right):
        return True
    return any(_equal_at_some_count(system, left, right, i, compartments) for i in compartments)


def _equal_at_some_time(system: System, left: int, right: int) -> bool:
    def gap(t: float) -> float:
        left_value, right_value = system.graph.evaluate([left, right], system.whole_start, t)
        return float(left_value - right_value)

    at_zero = gap(0)
    halfway = gap(_PROBE / 2)
    at_probe = gap(_PROBE)
    root = _root_of_line(at_zero, at_probe)
    nearby = root + math.ulp(root) * np.arange(-_NEARBY_FLOATS, _NEARBY_FLOATS + 1)
    # A curve such as sin(t) has other roots, which no float may hit.
    is_straight = math.isclose(halfway - at_zero, at_probe - halfway)
    return is_straight and any(gap(t) == 0 for t in nearby)


def _equal_at_some_count(
    system: System, left: int, right: int, varied: int, compartments: list[int]
) -> bool:
    """As the count of `varied` changes. The two sides use `compartments`, of which it is one."""
    start = system.whole_start
    others = [i for i in compartments if i != varied]
    is_closed = all(sum(amount for _, amount in t.change) == 0 for t in system.transitions)

    def gap(count: float) -> float:
        z = start.copy()
        z[varied] = count
        if is_closed and others:  # so that N stays as it is in I / N
            z[others[0]] -= count - start[varied]
        left_value, right_value = system.graph.evaluate([left, right], z)
        return float(left_value - right_value)

    root = _root_of_line(gap(0), gap(_PROBE))
    return gap(float(np.round(root))) == 0


def _root_of_line(at_zero: float, at_probe: float) -> float:
    if at_zero == at_probe:
        return 0.0
    return _PROBE * at_zero / (at_zero - at_probe)


def _scaled_ratios(system: System) -> Iterator[str]:
    """An output that stays the same when every count doubles is no count."""
    n = system.n
    rng = np.random.default_rng(0)
    largest_count = system.start[:n].max() or 1
    states = np.tile(system.start[:, None], _TRIAL_STATES)
    states[:n] = rng.uniform(0.1, 1, (n, _TRIAL_STATES)) * largest_count
    doubled = states.copy()
    doubled[:n] *= 2
    times = rng.uniform(0, system.t_end, _TRIAL_STATES)
    for name in system.spec.outputs:
        nodes = [system.columns[column] for column in system.groups[name]]
        before = np.hstack(system.graph.evaluate(nodes, states, times))
        after = np.hstack(system.graph.evaluate(nodes, doubled, times))
        if before.any() and np.allclose(before, after, rtol=1e-6, atol=0):
            yield (
                f"the output {name} is no count, but at this size it is multiplied by size / "
                "written size as if it were. List it in `ratios` instead of `outputs`"
            )

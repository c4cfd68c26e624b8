"""Which label of a table is which label of a stratum."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from unicodedata import combining, normalize

from epitwin.data.cells import folded, is_number, is_numbering
from epitwin.data.matrices.age_bands import age_band, youngest_first

Order = list[int]  # for each label of the stratum, the position of the table's label
_Keys = Callable[[list[str]], Sequence[Hashable]]  # labels with the same key are the same

_SEX_OF = dict.fromkeys(("male", "man", "men", "boy"), "male")
_SEX_OF |= dict.fromkeys(("female", "woman", "women", "girl"), "female")
_LIKE_SPELLING = 0.8  # by difflib's ratio
_START = 3  # letters of a word
_MOST_COMPARED = 60  # labels without a partner, and letters of each: the work goes as the square


class Pairing:
    """A table's labels, held against as many of a stratum.

    `pairs` has those that are surely the same: for a position in the stratum, that in the table.
    """

    def __init__(self, given: list[str], wanted: list[str]) -> None:
        self.given = given
        self.wanted = wanted
        self.pairs = _sure_pairs(given, wanted)
        if not self.is_complete and (_are_numbers(given) or _are_numbers(wanted)):
            self.pairs = {}  # 1 among 0, 1, 2 is not the 1 among 1, 2, 3

    @property
    def is_complete(self) -> bool:
        return len(self.pairs) == len(self.wanted)

    @property
    def order(self) -> Order:
        """Of a complete pairing."""
        return [self.pairs[position] for position in range(len(self.wanted))]

    def objection(self, order: Order) -> tuple[str, str] | None:
        """A label of the table, and one that it seems to be but would not be in this order."""
        for position, place in (self._guesses | self.pairs).items():
            if order[position] != place:
                return self.given[place], self.wanted[position]
        return None

    @cached_property
    def _guesses(self) -> dict[int, int]:
        """Pairs that are likely enough to doubt an order, but not to choose one."""
        if self.is_complete or _are_numbers(self.given) or _are_numbers(self.wanted):
            return {}
        given_ages, wanted_ages = youngest_first(self.given), youngest_first(self.wanted)
        if given_ages and wanted_ages:
            return dict(zip(wanted_ages, given_ages, strict=True))
        if all(len(label) == 1 for label in self.given) or all(len(x) == 1 for x in self.wanted):
            by_initial = _paired(_initials(self.given), _initials(self.wanted), {})
            return by_initial if len(by_initial) == len(self.wanted) else {}
        return _look_alikes(self.given, self.wanted, self.pairs)


def only_count(labels: list[str]) -> bool:
    """Whether they are 0, 1, 2 or V1, V2, V3 or the like, which programs write for no labels."""
    parts = [re.fullmatch(r"([^0-9]*)([0-9]+)\W*", label) for label in labels]
    prefixes = {part[1] if part else None for part in parts}
    return len(prefixes) == 1 and is_numbering([part[2] for part in parts if part]) and all(parts)


def _are_numbers(labels: list[str]) -> bool:
    return all(map(is_number, labels)) or only_count(labels)


def _sure_pairs(given: list[str], wanted: list[str]) -> dict[int, int]:
    """By each kind of key in turn, from the strictest. Age bands that differ are never paired."""
    pairs: dict[int, int] = {}
    for keys in _KEYS:
        if len(pairs) == len(wanted):
            break
        for position, place in _paired(keys(given), keys(wanted), pairs).items():
            if not are_different_bands(given[place], wanted[position]):
                pairs[position] = place
    return pairs


def are_different_bands(first: str, second: str) -> bool:
    one, other = age_band(first), age_band(second)
    return one is not None and other is not None and not one.agrees_with(other)


def _paired(
    given: Sequence[Hashable], wanted: Sequence[Hashable], known: dict[int, int]
) -> dict[int, int]:
    """Among the labels that are not yet `known`, those whose key comes once on each side."""
    places = _single_keys(given, set(known.values()))
    positions = _single_keys(wanted, set(known))
    return {position: places[key] for key, position in positions.items() if key in places}


def _single_keys(keys: Sequence[Hashable], taken: set[int]) -> dict[Hashable, int]:
    free = [(key, i) for i, key in enumerate(keys) if i not in taken and key not in (None, "", ())]
    uses = Counter(key for key, _ in free)
    return {key: i for key, i in free if uses[key] == 1}


def _without_case(labels: list[str]) -> list[str]:
    """Signs are kept, since they tell HIV+ from HIV-."""
    return ["".join(label.casefold().split()) for label in labels]


def _without_punctuation(labels: list[str]) -> list[str]:
    return [folded(_without_accents(label)) for label in labels]


def _without_accents(label: str) -> str:
    return "".join(letter for letter in normalize("NFKD", label) if not combining(letter))


def _lowest_ages(labels: list[str]) -> list[float | None]:
    """A bare number is the lowest age of its band."""
    ages: list[float | None] = []
    for label in labels:
        if band := age_band(label):
            ages.append(band.low)
        elif bare := re.fullmatch(r"([0-9]{1,15})(?:\.0+)?", label):
            ages.append(int(bare[1]))
        else:
            ages.append(None)
    return ages


def _bands_by_age(labels: list[str]) -> list[int | None]:
    """Each band's rank. It pairs >64 with 65+, and (17,64] with 18-64."""
    bands = [age_band(label) for label in labels]
    ranks = {band: rank for rank, band in enumerate(sorted(filter(None, bands)))}
    return [ranks[band] if band else None for band in bands]


def _telling_words(labels: list[str]) -> list[tuple[str, ...]]:
    """In the singular, and without those that every label has, as "region" in "North region"."""
    words = [re.findall(r"[^\W\d_]+|[0-9]+", _without_accents(x).casefold()) for x in labels]
    shared = set(words[0]).intersection(*words) if len(words) > 1 else set()
    return [tuple(_singular(word) for word in each if word not in shared) for each in words]


def _singular(word: str) -> str:
    return re.sub(r"(?<=child)ren$|(?<=...)s$|^0+(?=[0-9])", "", word)


def _words_outside_brackets(labels: list[str]) -> list[tuple[str, ...]]:
    return _telling_words([re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", label) for label in labels])


def _words_before_numbers(labels: list[str]) -> list[tuple[str, ...]]:
    """Of a label with an age band: "children" of "Children aged 0-17"."""
    band = re.compile(r"(?:\baged?\b|\bunder\b|\bover\b|[0-9]).*", re.IGNORECASE)
    return _telling_words([band.sub("", label) if age_band(label) else label for label in labels])


def _sexes(labels: list[str]) -> list[str | None]:
    return [_SEX_OF.get(_singular(folded(label))) for label in labels]


def _initials(labels: list[str]) -> list[str]:
    return [label[:1].casefold() for label in labels]


_KEYS: tuple[_Keys, ...] = (
    list,
    _without_case,
    _lowest_ages,
    _without_punctuation,
    _bands_by_age,
    _telling_words,
    _words_outside_brackets,
    _words_before_numbers,
    _sexes,
)


def _look_alikes(given: list[str], wanted: list[str], known: dict[int, int]) -> dict[int, int]:
    """For each label without a partner, one that is like it: that in its own place, if it is."""
    positions = [position for position in range(len(wanted)) if position not in known]
    places = sorted(set(range(len(given))) - set(known.values()))
    if len(positions) > _MOST_COMPARED:
        return {}
    given_words, wanted_words = _telling_words(given), _telling_words(wanted)
    pairs = {}
    for position in positions:
        alike = [i for i in places if _are_alike(given_words[i], wanted_words[position])]
        if alike:
            pairs[position] = position if position in alike else alike[0]
    return pairs


def _are_alike(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether they share the start of a word, or are spelt much the same."""
    if not _starts(first).isdisjoint(_starts(second)):
        return True
    one, other = ("".join(words)[:_MOST_COMPARED] for words in (first, second))
    return one.isalpha() and SequenceMatcher(None, one, other).ratio() >= _LIKE_SPELLING


def _starts(words: tuple[str, ...]) -> set[str]:
    return {word[:_START] for word in words if len(word) >= _START and word.isalpha()}

"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna, 2021), one stream to a run."""

import math

import numpy as np

from epitwin.abm.gillespie.arithmetic import minus_log
from epitwin.abm.gillespie.intrinsics import U, bits, from_bits, reversed_bytes
from epitwin.base.compiling import helper, inlined

# Up to these, a draw is made by counting one uniform at a time.
SMALL_BINOMIAL_TRIALS = 16
SMALL_POISSON_MEAN = 10
LEAST_STIRLING = 10  # from this count, three terms of Stirling's series give log k! to 1e-10


@inlined
def xoshiro(a: U, b: U, c: U, d: U) -> tuple[U, U, U, U, U]:
    """One output, and the next state."""
    total = a + d
    output = ((total << U(23)) | (total >> U(41))) + a
    c = c ^ a
    d = d ^ b
    return output, a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19))


@inlined
def from_one_to_two(word: U) -> float:
    """A random word's top 52 bits as the mantissa of a float, which may be 1 but not 2."""
    return from_bits((word >> U(12)) | bits(1.0))


@inlined
def unit(word: U) -> float:
    """A random word as a draw from the open interval (0, 1)."""
    return from_one_to_two(word) - (1.0 - 2.0**-53)


@inlined
def companion(word: U) -> U:
    """A second draw from the same word, for a step that needs both a time and a transition.

    A word and its bytes in reverse are a random point of Hammersley's set (1960) in base 256.
    Those 2^64 points fill the unit square so evenly that the chance of any rectangle is right to
    2^-54, which is finer than a draw's own 52 bits.
    """
    return reversed_bytes(word)


@inlined
def uniform(stream: np.ndarray) -> float:
    word, a, b, c, d = xoshiro(bits(stream[0]), bits(stream[1]), bits(stream[2]), bits(stream[3]))
    stream[0], stream[1] = from_bits(a), from_bits(b)
    stream[2], stream[3] = from_bits(c), from_bits(d)
    return unit(word)


@inlined
def exponential(stream: np.ndarray) -> float:
    return minus_log(uniform(stream))


@helper
def gamma(stream: np.ndarray, shape: float) -> float:
    """For a shape of at least 1, by Marsaglia and Tsang's method (2000)."""
    d = shape - 1 / 3
    while True:
        x = math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))
        step = x / math.sqrt(9 * d)
        excess = step * (3 + step * (3 + step))  # (1 + step)^3 - 1, without cancellation
        if step > -1 and -exponential(stream) < x * x / 2 + d * (math.log1p(excess) - excess):
            return d + d * excess


@helper
def binomial(stream: np.ndarray, n: float, p: float) -> float:
    """Counts uniforms below p, halving n by drawing their median (Devroye, 1986, X.4)."""
    count = 0.0
    while n > SMALL_BINOMIAL_TRIALS and 0 < p < 1:
        rank = np.floor(n / 2) + 1
        left = gamma(stream, rank)
        median = left / (left + gamma(stream, n + 1 - rank))
        if median < p:
            count += rank
            n -= rank
            p = (p - median) / (1 - median)
        else:
            n = rank - 1
            p = p / median
    if not 0 < p < 1:
        return count + (n if p > 0 else 0.0)
    for _ in range(int(n)):
        if uniform(stream) < p:
            count += 1
    return count


@helper
def hypergeometric(stream: np.ndarray, good: float, others: float, taken: float) -> float:
    """How many of the good are among those taken at random. With too few, all are taken.

    Each is marked by chance. If too few are marked, they are taken and the rest are drawn from
    the unmarked. If too many are, the draw goes on among the marked.
    """
    count = 0.0
    while 0 < taken < good + others and good > 0 and others > 0:
        chance = taken / (good + others)
        marked_good = binomial(stream, good, chance)
        marked_others = binomial(stream, others, chance)
        if marked_good + marked_others > taken:
            good, others = marked_good, marked_others
        else:
            count += marked_good
            taken -= marked_good + marked_others
            good -= marked_good
            others -= marked_others
    return count + min(good, taken)


@helper
def poisson(stream: np.ndarray, mean: float) -> float:
    """A draw, which is 0 unless the mean is above 0."""
    if mean > SMALL_POISSON_MEAN:
        return _large_poisson(stream, mean)
    count = 0.0
    if mean > 0:  # by inversion
        chance = math.exp(-mean)
        excess = uniform(stream) - chance
        while excess > 0 and chance > 0:
            count += 1
            chance *= mean / count
            excess -= chance
    return count


@helper
def _large_poisson(stream: np.ndarray, mean: float) -> float:
    """By transformed rejection (Hörmann, 1993), whose constants these are."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        from_edge = 0.5 - abs(u)
        count = np.floor((2 * a / from_edge + b) * u + mean + 0.43)
        if from_edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):  # surely under the curve
            return count
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / from_edge**2 + b)
        if count >= 0 and math.log(height) <= _log_poisson_chance(count, mean):
            return count


@helper
def _log_poisson_chance(count: float, mean: float) -> float:
    """In a form whose large terms cancel before they are rounded."""
    if count < LEAST_STIRLING:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess = count - mean
    series = (1 / 12 - (1 / 360 - 1 / (1260 * count**2)) / count**2) / count
    return excess - count * math.log1p(excess / mean) - math.log(2 * math.pi * count) / 2 - series

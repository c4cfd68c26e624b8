"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna, 2021), one stream to a run."""

import math

import numpy as np

from epitwin.abm.gillespie.arithmetic import log_of_normal
from epitwin.abm.gillespie.intrinsics import U, bits, from_bits
from epitwin.base.compiling import helper, inlined

STREAM_WORDS = 4  # the generator's state
GOLDEN = U(0x9E3779B97F4A7C15)  # the increment of SplitMix64
# Up to these, a draw is made by counting one uniform at a time.
SMALL_BINOMIAL_TRIALS = 16
SMALL_POISSON_MEAN = 12


def splitmix(x: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64, which seeds the generator."""
    x = (x ^ (x >> U(30))) * U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> U(27))) * U(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> U(31)))


def streams(seed: int, first: int, count: int) -> np.ndarray:
    """The generator's words for each run, as floats so that they can sit among the run's state."""
    key = np.random.SeedSequence(seed).generate_state(STREAM_WORDS, np.uint64)
    runs = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    return splitmix(key + GOLDEN * runs[:, None]).view(np.float64)


@inlined
def xoshiro(a: U, b: U, c: U, d: U) -> tuple[U, U, U, U, U]:
    """One output, and the next state."""
    total = a + d
    output = ((total << U(23)) | (total >> U(41))) + a
    c = c ^ a
    d = d ^ b
    return output, a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19))


@inlined
def unit(word: U) -> float:
    """A random word as a draw from the open interval (0, 1).

    Its top 52 bits are made the mantissa of a float from 1 to 2, and just under 1 is taken away.
    """
    return from_bits((word >> U(12)) | bits(1.0)) - (1.0 - 2.0**-53)


@inlined
def uniform(stream: np.ndarray) -> float:
    word, a, b, c, d = xoshiro(bits(stream[0]), bits(stream[1]), bits(stream[2]), bits(stream[3]))
    stream[0], stream[1] = from_bits(a), from_bits(b)
    stream[2], stream[3] = from_bits(c), from_bits(d)
    return unit(word)


@inlined
def exponential(stream: np.ndarray) -> float:
    return -log_of_normal(uniform(stream))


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
def poisson(stream: np.ndarray, mean: float) -> float:
    """Counts arrivals before `mean`, jumping over most of them at once (Devroye, 1986, X.3)."""
    count = 0.0
    while mean > SMALL_POISSON_MEAN:
        jump = np.floor(mean - 2 * math.sqrt(mean))
        arrival = gamma(stream, jump)
        if arrival > mean:
            return count + binomial(stream, jump - 1, mean / arrival)
        count += jump
        mean -= arrival
    product = uniform(stream)
    limit = math.exp(-mean)
    while product > limit:
        count += 1
        product *= uniform(stream)
    return count

"""Independent maximal-length binary sequences, one for each zone."""

import math

import numpy as np

from cd_model.arrays import Matrix


def _decimations(degree: int, count: int) -> list[int]:
    """Return up to ``count`` steps that each turn one m-sequence into a different m-sequence.

    A step must be coprime with the period, and doubling a step only shifts the result.
    """
    period, steps = 2**degree - 1, []
    for step in range(1, period):
        if math.gcd(step, period) == 1 and all(step * 2**k % period >= step for k in range(degree)):
            steps.append(step)
            if len(steps) == count:
                break
    return steps


def prbs(zones: int, bits: int, seed: int = 0) -> Matrix:
    """Return (bits, zones) of ±1. No column repeats within ``bits``.

    Each zone has a generator polynomial of its own. Shifted copies of one sequence would not do:
    a longer delay could then pass for a neighbouring zone.

    >>> prbs(5, 255).sum(axis=0)
    array([1., 1., 1., 1., 1.])
    """
    from scipy.signal import max_len_seq  # half a second to import, so only when a trial starts

    degree = max(bits.bit_length(), 3)
    while len(steps := _decimations(degree, zones)) < zones:
        degree += 1
    sequence = max_len_seq(degree)[0]
    starts = np.random.default_rng(seed).integers(len(sequence), size=zones)
    return np.asarray(
        2.0 * sequence[(starts + np.outer(np.arange(bits), steps)) % len(sequence)] - 1
    )

"""A coarse search over time scales and all dead times, by correlation."""

from collections.abc import Iterator

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Mask
from great_ros.core.model.forms import LONGEST_DEAD_TIME, Form, Term
from great_ros.core.model.stretch import Stretch, lagged, spread

TIME_SCALES = np.log(np.geomspace(0.3, 300, 12))


def whitening(values: Array, usable: Mask, order: int) -> Array:
    """The autoregressive filter, starting with 1, that leaves the least of these values."""
    past = lagged(values, np.flatnonzero(usable), range(order + 1))
    past = past - past.mean(axis=0)
    gram = past.T @ past
    ridge = (1e-11 * gram[0, 0] + 1e-30) * np.eye(order)
    return np.r_[1, -np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0])]


def whiten(noise: Array, values: Array) -> Array:
    return lfilter(noise, 1, values - values[0], axis=0)


def shapes(form: Form) -> Iterator[Term]:
    if form is not Form.SECOND:
        yield from (Term(form, np.array([1, 0, scale])) for scale in TIME_SCALES)
        return
    for damping in (0.1, 0.35, 0.9):
        for scale in np.geomspace(0.5, 100, round(6 / damping**0.7)):
            yield Term(form, np.array([1, 0, np.log(scale), np.log(damping)]))


def best_match(form: Form, inputs: Array, target: Array, weights: Array) -> tuple[Term, float]:
    return max(matches(form, inputs, target, weights), key=lambda match: match[1])


def matches(form: Form, inputs: Array, target: Array, weights: Array) -> list[tuple[Term, float]]:
    """Per shape, the term that explains most of a target, and how much. Both come whitened."""
    longest = min(LONGEST_DEAD_TIME, len(target) // 5)
    size = next_fast_len(len(target) + longest, real=True)
    weights = np.square(weights)
    centred = weights * (target - weights @ target / weights.sum())
    terms = list(shapes(form))
    responses = np.array([term.run(inputs) for term in terms])
    means = responses @ weights / weights.sum()
    # Σ response[t - d] · target[t] for all d at once; a delay hardly changes the energy.
    products = irfft(rfft(centred, size) * rfft(responses, size).conj(), size)[:, : longest + 1]
    energies = np.square(responses - means[:, None]) @ weights + 1e-300
    explained = np.square(products) / energies[:, None]
    return [
        (
            Term(form, np.r_[products[shape, delay] / energies[shape], delay, term.parameters[2:]]),
            explained.item(shape, delay),
        )
        for shape, (term, delay) in enumerate(zip(terms, explained.argmax(axis=1), strict=True))
    ]


def survey(stretch: Stretch, output: int) -> dict[int, tuple[Term, float]]:
    """Per input with a plain effect: a rough term, and the share that it explains."""
    values, usable = stretch.outputs[:, output] / spread(stretch.outputs)[output], stretch.usable
    noise, found = whitening(values, usable, 4), {}
    target = whiten(noise, values)
    energy = np.var(target[usable]) * usable.sum() + 1e-300
    for index, inputs in enumerate(whiten(noise, stretch.inputs / spread(stretch.inputs)).T):
        both = (
            best_match(form, inputs, target, usable.astype(float))
            for form in (Form.FIRST, Form.INTEGRATING)
        )
        term, explained = max(both, key=lambda match: match[1])
        if explained / energy * usable.sum() > 40:
            found[index] = term, explained / energy
    return found

"""How well each direction of the basis is known. docs/methods/radii.md explains the estimate.

A column's error is the sine of its angle to the true behavior. It has four causes, and one
function for each estimates its square: `_variance`, `_lag`, `_false_state` and `_prior_bias`.
"""

import math
from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import dominant_subspace, project_out
from great_ros.core.tracking.subspace import Subspace

# These turn a typical error into a 95% one. A sum over all columns varies less than one column.
# They and the next two were chosen on the plants of benchmarks/radius.py, with seeds below 10, to
# give about 95% coverage under white inputs. The benchmark checks them on other seeds.
SUM_TO_95, COLUMN_TO_95 = 1.65, 2.0
# A trend in the residuals counts by as much as it exceeds this many times what chance explains.
CHANCE_MARGIN = 1.25
# Taking the trends out moves a column by up to this share of its variance, even with no drift.
DETRENDING_CHANCE = 0.5
# Even exact data leave a radius this large.
ROUNDING = 1e-13
# Floors that keep quotients finite: of a column's signal over its energy, of the noise's energy
# over the columns' mean energy, and of a published weight.
LEAST_SIGNAL, LEAST_NOISE, LEAST_WEIGHT = 1e-3, 1e-10, 1e-3
# Keeps the fit of a trend solvable for a column that has no prior and hardly any data.
LEAST_RIDGE = 1e-9


@dataclass(frozen=True)
class Directions:
    """The tracked subspace as it is published, with its columns from the best known to the least.

    `radii` and `weights` have one value per column, and `radius` speaks of the whole span.
    """

    basis: Array
    radii: Array
    weights: Array
    radius: float


class _Fit:
    """The window split by the basis, W = Z Uᵀ + R. Unlike in the paper, a sample is a row here.

    The samples are centred, scaled and weighted, and count as T samples of equal weight. U has
    the tracker's span, turned so that its columns are the principal axes of the cost's C.
    An energy is a sum of squares over the window.
    """

    def __init__(self, subspace: Subspace) -> None:
        window, self.layout = subspace.window, subspace.layout
        weights = window.current_weights()
        # Kish's effective sample size.
        self.T = T = float(weights.sum() ** 2 / np.square(weights).sum())
        weights = weights * (T / weights.sum())
        self.root_weights = np.sqrt(weights)[:, None]
        self.W = (window.samples[: window.count] - window.mean) / subspace.scale * self.root_weights
        # Each sample's time is τ, in window lengths after the samples' mean time.
        times = window.times[: window.count]
        self._mean_time, self._length = float(weights @ times) / T, window.length
        self.tau = (times[:, None] - self._mean_time) / self._length
        self.newest = int(times.max())

        # The prior as it enters the cost's C = WᵀW + P.
        self.P = np.diag(T * subspace.prior)
        self.U = _principal_axes(subspace.basis, self.W, self.P)
        self.Z = self.W @ self.U
        self.R = self.W - self.Z @ self.U.T

        # Per column: the data's energy, and the same with the prior's.
        self.data_energy = np.square(self.Z).sum(axis=0)
        energy = self.data_energy + (self.U * (self.P @ self.U)).sum(axis=0)
        # A column with no more than rounding errors in it is empty, and may point anywhere.
        least = max(np.finfo(float).eps * energy.max(), np.finfo(float).tiny)
        self.is_empty, self.energy = energy <= least, np.maximum(energy, least)
        rows, dimension = self.U.shape
        # A sample's variance, summed over the directions outside the basis.
        self.residual_variance = float(np.vdot(self.R, self.R)) / max(T - dimension, 1)
        # Noise adds this energy to every direction, and only the rest holds a column in place.
        self.noise_energy = T * self.residual_variance / (rows - dimension)
        self.signal = np.maximum(self.energy - self.noise_energy, LEAST_SIGNAL * self.energy)

    def tau_at(self, time: int) -> float:
        return (time - self._mean_time) / self._length


def assess(subspace: Subspace, now: int) -> Directions:
    """Turn the basis to its principal axes, and give each column its radius and weight."""
    fit = _Fit(subspace)
    noise_energy = max(fit.noise_energy, LEAST_NOISE * fit.energy.mean())
    weights = np.maximum(fit.energy / noise_energy, LEAST_WEIGHT)

    radii, radius = _radii(fit, fit.newest)
    best_first = np.lexsort((-weights, radii))
    if now > fit.newest:
        # A model that is kept grows less certain, but its columns must stay as they are.
        radii, radius = _radii(fit, now)
    ascending_radii = np.maximum.accumulate(radii[best_first])
    return Directions(fit.U[:, best_first], ascending_radii, weights[best_first], radius)


def _radii(fit: _Fit, time: int) -> tuple[Array, float]:
    """The 95% radius of each column at this time, and that of the whole span."""
    rows, dimension = fit.U.shape
    # No two subspaces are further apart.
    largest = math.sqrt(min(dimension, rows - dimension))
    too_few_samples = dimension + 1 >= fit.T
    if too_few_samples or fit.is_empty.all():
        return np.ones(dimension), largest

    # The lag and the false state have what chance explains subtracted, and so may be negative.
    typical = _variance(fit), _lag(fit, time), _false_state(fit)
    # The bias is a bound already, and needs no factor.
    bias = np.where(fit.is_empty, 1, _prior_bias(fit))

    whole = SUM_TO_95**2 * sum(max(part.sum(), 0) for part in typical) + bias.sum()
    radius = largest if fit.is_empty.any() else min(math.sqrt(whole) + ROUNDING, largest)
    columns = COLUMN_TO_95**2 * np.maximum(typical, 0).sum(axis=0) + bias
    # A sine is at most 1, and no column is further from the truth than the whole span is.
    return np.minimum(np.sqrt(columns) + ROUNDING, min(1, radius)), radius


def _variance(fit: _Fit) -> Array:
    """How far noise alone tilts a column, by first-order perturbation of an eigenvector.

    tan² = residual variance · data's energy / signal², and sin² = tan² / (1 + tan²).
    """
    squared_tangent = (fit.residual_variance / fit.signal) * (fit.data_energy / fit.signal)
    return squared_tangent / (1 + squared_tangent)


def _lag(fit: _Fit, time: int) -> Array:
    """How far a drifting plant has left a column behind, by least squares on the residuals.

    If the true columns are U + E + τ D, then R = Z Eᵀ + τ Z Dᵀ + noise. Fit the offset E and the
    drift D, and carry the line E + τ D on to this time.
    """
    dimension = len(fit.energy)
    # With columns of unit energy, the squared errors come out multiplied by `fit.energy`.
    Z = fit.Z / np.sqrt(fit.energy)
    X = np.hstack([Z, fit.tau * Z])
    # The prior acts as samples with no residual, spread evenly over τ, whose variance is 1/12.
    prior_share = np.maximum(1 - fit.data_energy / fit.energy, 0)
    ridge = np.concatenate([prior_share, prior_share / 12]) + LEAST_RIDGE
    covariance = np.linalg.inv(X.T @ X + np.diag(ridge))
    coefficients = covariance @ X.T @ fit.R
    unexplained = max(float(np.vdot(fit.R, fit.R - X @ coefficients)), 0.0)
    unexplained_variance = unexplained / max(fit.T - 2 * dimension, 1)

    def line_at(when: int) -> Array:
        return np.hstack([np.eye(dimension), fit.tau_at(when) * np.eye(dimension)])

    error = np.square(line_at(time) @ coefficients).sum(axis=1)
    # Noise alone gives a line an error of variance × leverage. Take that off as it is at the newest
    # sample, and no more: in a rest after it, a drift too slow to tell from noise still adds up.
    newest = line_at(fit.newest)
    leverage = (newest @ covariance @ newest.T).diagonal()
    # At τ = 0 the leverage is 1, but there the basis has already taken the noise in, not R.
    by_chance = unexplained_variance * np.maximum(leverage - 1, 0)
    return (error - CHANCE_MARGIN * by_chance) / fit.energy


def _false_state(fit: _Fit) -> Array:
    """How much of a column is drift that passes for a state, by a Hausman-type comparison.

    Under a held command, a drifting gain makes the outputs creep. The basis can take that in as a
    state, which leaves `_lag` no residual to see. So fit a second basis with the trends taken out
    of the samples, and measure how far each column is from it.
    """
    if not fit.P.any():
        # This is the paper's set-up. It takes rich inputs for granted, which leave drift in R.
        return np.zeros(len(fit.energy))
    layout = fit.layout
    inputs = fit.W[:, : layout.input_rows].reshape(-1, layout.span, layout.n_inputs).mean(axis=1)
    # A constant, a drifting offset, and a drifting gain for each input.
    trends = np.hstack([fit.root_weights, fit.tau * fit.root_weights, fit.tau * inputs])
    W = fit.W - trends @ np.linalg.lstsq(trends, fit.W, rcond=None)[0]
    detrended = dominant_subspace(W.T @ W + fit.P, len(fit.energy))
    squared_sines = np.square(project_out(detrended, fit.U)).sum(axis=0)
    return squared_sines - DETRENDING_CHANCE * _variance(fit)


def _prior_bias(fit: _Fit) -> Array:
    """How far the prior P can have pulled a column u: sin ≤ ‖P u‖ / signal, as in Davis-Kahan.

    This is 1 for a column that rests on the prior alone.
    """
    return np.minimum(np.linalg.norm(fit.P @ fit.U, axis=0) / fit.signal, 1) ** 2


def _principal_axes(basis: Array, W: Array, P: Array) -> Array:
    """The basis U of the same span for which Uᵀ (WᵀW + P) U is diagonal."""
    Z = W @ basis
    U = basis @ np.linalg.eigh(Z.T @ Z + basis.T @ P @ basis)[1]
    # An eigenvector's sign is arbitrary, so make each column's largest entry positive.
    return U * np.sign(U[np.abs(U).argmax(axis=0), np.arange(U.shape[1])])

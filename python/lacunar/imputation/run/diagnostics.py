"""Convergence statistics of Vehtari et al. (2021), on draws shaped (parameters, chains, sweeps)."""

import numpy as np

from lacunar.native import Array


def _halves(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, draws.shape[2] - half :]], axis=1)


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    flat = draws.reshape(len(draws), -1)
    count, order = flat.shape[1], np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # Tied values share the mean of their first and last places.
    places, new = np.arange(count), np.diff(ordered, axis=1) != 0
    firsts = np.maximum.accumulate(np.pad(new, ((0, 0), (1, 0))) * places, axis=1)
    from_end = np.maximum.accumulate(np.pad(new[:, ::-1], ((0, 0), (1, 0))) * places, axis=1)[:, ::-1]
    by_half_rank = ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, by_half_rank[firsts + count - 1 - from_end], axis=1)
    return scores.reshape(draws.shape)


def _basic_r_hat(draws: Array) -> Array:
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat: Array = np.sqrt((length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1) / within)
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, r_hat, np.nan)


def r_hat(draws: Array) -> Array:
    """Rank-normalised split R-hat, the larger of bulk and folded. NaN for a constant, or with gaps."""
    if draws.shape[2] < 4 or not len(draws):
        return np.full(len(draws), np.nan)
    folded = np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True))
    both = _basic_r_hat(_normal_scores(_halves(np.concatenate([draws, folded]))))
    return np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, np.fmax(*both.reshape(2, -1)))


def effective_size(draws: Array) -> Array:
    """The bulk effective sample size."""
    if draws.shape[2] < 6 or not len(draws):
        return np.full(len(draws), np.nan)
    sizes = [_effective_size(one) for one in _normal_scores(_halves(draws))]
    return np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, sizes)


def _effective_size(draws: Array) -> float:
    if np.ptp(draws) == 0:
        return np.nan
    length = draws.shape[1]
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    within, total = covariances[0] * length / (length - 1), covariances[0] + draws.mean(axis=1).var(ddof=1)
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    # Geyer's rule: sum pairs of lags while they stay positive, and never let them rise.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    most = max((length - 4) // 2, 0)
    used = min(most, int(np.argmax(np.append(pairs, 0) <= 0)))
    last = correlations[2 * used] if pairs[used] >= 0 else max(correlations[2 * used], 0)
    time = -1 + 2 * np.minimum.accumulate(pairs[:used]).sum() + last if used else 2.0
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


def multivariate_r_hat(draws: Array) -> float:
    """Brooks and Gelman's (1998) bound on the scale reduction of any linear combination."""
    _, chains, length = draws.shape
    draws = draws[(np.ptp(draws, axis=(1, 2)) > 0) & (draws.std(axis=(1, 2)) > 0)] if length else draws
    if chains < 2 or length < 2 or not len(draws):
        return np.nan
    draws = draws / draws.std(axis=(1, 2), keepdims=True)
    means = draws.mean(axis=2)
    residuals = (draws - means[:, :, None]).reshape(len(draws), -1)
    spreads, axes = np.linalg.eigh(residuals @ residuals.T / (chains * (length - 1)))
    kept = spreads > 1e-10
    whitened = (axes[:, kept] / np.sqrt(spreads[kept])).T @ (means - means.mean(axis=1, keepdims=True))
    largest = np.linalg.eigvalsh(whitened.T @ whitened / (chains - 1))[-1]
    return float(np.sqrt((length - 1) / length + (1 + 1 / chains) * largest))

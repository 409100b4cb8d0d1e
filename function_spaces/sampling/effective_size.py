"""How many independent draws a Markov chain is worth."""

import numpy as np
from numpy.typing import ArrayLike


def effective_size(chain: ArrayLike) -> float:
    """Return the least effective sample size among the columns of a chain, at most its length.

    Autocorrelations are summed in pairs while the pairs stay positive, and forced to fall
    (Geyer's initial monotone sequence). A constant column counts as independent.
    """
    from scipy.fft import next_fast_len

    values = np.asarray(chain, dtype=float)
    count = len(values)
    columns = values.reshape(count, -1).T if count else values
    if count < 4:
        return float(count)
    longest, size = 1.0, 2 * next_fast_len(int(0.65 * count) + 1, real=True)
    for column in filter(np.ptp, map(np.ascontiguousarray, columns)):
        spectrum = np.fft.rfft((column - column.mean()) / np.ptp(column), size)
        # Lags beyond the zero padding would wrap around.
        lags = min(count, size - count) // 2 * 2
        covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:lags]
        pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2]) / covariance[0]
        longest = max(longest, 2 * pairs[pairs > 0].sum() - 1)
    return float(count / longest)

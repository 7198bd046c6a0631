"""European puts under K regimes, on one date or in a weighted strip, with exact Greeks.

In Fourier space the K coupled pricing equations are v' = Ψ(u)·v, which one step of exp(Ψτ) solves
for any τ. With x the log of spot over strike, Z the bond and φ = exp(Ψ(u − i/2) τ)·1,

    put = Z − e^(x/2) / 2π × ∫ e^(iux) φ / (u² + ¼) du

The payoff's transform is exact, not an FFT of samples. The integral is a sum over equal steps,
which repeats the answer with a period L. Chernoff bounds choose L so that each repeat lies where
the put is linear in the spot, and their geometric series is then taken off exactly. A few paths get
the sum itself; a block looks up its inverse FFT.
"""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Array, Complex, Integers
from hedgesim.numerics.exponential import row_sums
from hedgesim.numerics.lookup import look_up
from hedgesim.state.sensitivity import Greeks

_FEW_PATHS = 16
_TAIL = 21.0  # −ln of the price, per unit of strike, that is neglected outside the grid
_REACH, _LEAST_REACH = 7.5, 5.5  # the highest frequency, times the narrowest deviation
_NODES_PER_DEVIATION = 12
_MOST_NODES, _MOST_STRIP_NODES = 2**15, 2**12
_WIDEST, _NARROWEST = 40.0, 0.05
_TILTS = np.geomspace(1.0, 1e4, 33)
_MEMORY = 200e6  # bytes of tables kept for later blocks
_NO_GAMMA = np.empty(0)


class Strip(NamedTuple):
    """Puts with a strike of 1 on multiples of one spot, in several weighted sums."""

    years: Array
    shifts: Array
    """The log of each put's multiple of the spot."""
    weights: Array
    """(sums, puts)."""

    @classmethod
    def single(cls, years: float) -> "Strip":
        return cls(np.array([max(round(years, 11), 1e-11)]), np.zeros(1), np.ones((1, 1)))


class _Spectrum(NamedTuple):
    """Figure = constant + slope·e^x − e^(x/2)·Re Σ terms·e^(iux), for (figures, sums, regimes)."""

    lowest: float
    period: float
    nodes: int
    frequencies: Array
    terms: Complex
    constant: Array
    slope: Array


class _Table(NamedTuple):
    lowest: float
    spacing: float
    lines: Array
    """(figures, sums, regimes, nodes)."""


class RegimePuts:
    """Bonds and puts under one model. Each table is solved when first needed, and then kept."""

    def __init__(self, model: RegimeSwitching, refinement: int = 0) -> None:
        self._model, self._density = model, 2.0**refinement
        self._volatilities = np.array(model.volatilities, float)
        with np.errstate(all="ignore"):  # large tilts of a jump overflow, and bound nothing
            growth = model.exponent(np.array([-1j * _TILTS, 1j * _TILTS])).real.sum(-1).max(-1)
        self._growth = np.where(np.isfinite(growth), growth, np.inf)
        self._tables: dict[tuple[object, ...], _Table] = {}
        self._bonds: dict[tuple[object, ...], Array] = {}
        self._bytes = 0
        self._is_blurred = min(model.volatilities) < max(model.volatilities) / 100

    def bond(self, years: float, regime: Integers, greeks: Collection[str]) -> Greeks:
        """Return a zero-coupon bond's value, and those of `greeks` that are not zero."""
        names = sorted(name for name in greeks if name.startswith("rho"))
        if (key := (round(years, 11), *names)) not in self._bonds:
            steps = row_sums(
                *self._exponent(np.zeros(1, complex), names), np.array([years]), np.ones(1, int)
            )
            self._bonds[key] = steps[0, :, :, 0].real.copy()
        rows = zip(("value", *names), self._bonds[key], strict=True)
        return {name: row.take(regime) for name, row in rows}

    def value(
        self, strip: Strip, spot: Array, strike: Array, regime: Integers, greeks: Collection[str]
    ) -> Greeks:
        """Return the value, delta and `greeks` of each of a strip's sums, as (sums, paths)."""
        if self._is_blurred:
            notes.warn(
                "one regime's volatility is under a hundredth of another's, so Fourier prices are"
                " smoothed near the strike and their gamma is unreliable there"
            )
        names = ("value", *sorted(set(greeks) - {"value", "delta"}))
        if spot.size <= _FEW_PATHS:
            return self._sum(strip, spot, strike, regime, names)
        if all(row[0] == row[1] and (row == row[0]).all() for row in (spot, strike, regime)):
            first = self._sum(strip, spot[:1], strike[:1], regime[:1], names)
            return {name: figure.repeat(spot.size, axis=1) for name, figure in first.items()}
        table = self._table(strip, names)
        found: Greeks = {}
        unused = np.empty(spot.size)
        delta = found["delta"] = np.empty((len(strip.weights), spot.size))
        for name, sums in zip(names, table.lines, strict=True):
            figure = found[name] = np.empty_like(delta)
            for k, lines in enumerate(sums):
                slope = delta[k] if name == "value" else unused
                look_up(lines, regime, *table[:2], spot, strike, figure[k], slope, _NO_GAMMA)
        if "gamma" in found:
            found["gamma"] /= np.maximum(spot, 1e-100) ** 2
        return found

    def _sum(
        self, strip: Strip, spot: Array, strike: Array, regime: Integers, names: Sequence[str]
    ) -> Greeks:
        names = (*names, "delta")
        lowest, period, _, u, terms, constant, slope = self._spectrum(strip, names)
        spot = np.maximum(spot, 1e-100)
        x = np.log(spot / np.maximum(strike, 1e-100))
        inside = np.clip(x, lowest, lowest + period)
        waves = np.exp(inside[:, None] * (1j * u + 0.5))
        figures = constant[..., regime] + slope[..., regime] * np.exp(inside)
        figures -= (terms[:, :, regime] * waves).sum(axis=-1).real
        # Below the grid the puts are linear in the spot, and above it they are worthless.
        figures[0] += figures[-1] * np.expm1(np.minimum(x - inside, 0.0))
        figures *= strike * (x <= inside)
        found = dict(zip(names, figures, strict=True))
        found["delta"] /= np.maximum(spot, strike * math.exp(lowest))
        if "gamma" in found:
            found["gamma"] *= (x == inside) / spot**2
        return found

    def _table(self, strip: Strip, names: tuple[str, ...]) -> _Table:
        key = (*names, *(part.tobytes() for part in strip))
        if (table := self._tables.get(key)) is None:
            lowest, period, nodes, u, terms, constant, slope = self._spectrum(strip, names)
            roots = np.exp((lowest + np.arange(nodes) * (period / nodes)) / 2)
            terms = terms * (np.exp(1j * u * lowest) * np.where(u, nodes / 2, nodes))
            lines = constant[..., None] + roots * (
                slope[..., None] * roots - np.fft.irfft(terms, nodes)
            )
            lines[..., -2:] = 0.0  # so that rounding errors are not carried off the grid
            if "gamma" in names:
                lines[names.index("gamma"), ..., :2] = 0.0
            table = _Table(lowest, period / nodes, lines)
            # Blocks ask for the same dates in turn, so evicting old tables would never help.
            if self._bytes < _MEMORY:
                self._tables[key] = table
                self._bytes += lines.nbytes + strip.weights.nbytes
        return table

    def _spectrum(self, strip: Strip, names: Sequence[str]) -> _Spectrum:
        """`delta` here is spot × delta, and `gamma` is spot² × gamma."""
        years, shifts, weights = strip
        tails = ((years[:, None, None] * self._growth + _TAIL) / _TILTS).min(axis=-1)
        tails = np.clip(tails, _NARROWEST, _WIDEST)
        lowest = float(np.min(-tails[:, 0] - shifts))
        period = float(np.max(tails[:, 1] - shifts)) - lowest
        deviations = np.maximum(self._volatilities.min() * np.sqrt(years), 1e-12)
        wanted = period / deviations.min() * _NODES_PER_DEVIATION
        most = _MOST_NODES if years.size == 1 else _MOST_STRIP_NODES
        nodes = 2 ** math.ceil(math.log2(min(wanted, most) * self._density))
        gap = 2 * math.pi / period
        counts = np.minimum(_REACH / gap / deviations + 2, nodes // 2).astype(np.int64)
        u = np.arange(counts.max()) * gap

        bumped = [name for name in names if name.startswith(("rho", "vega"))]
        matrices, directions = self._exponent(np.append(0.0, u - 0.5j), bumped)
        # A kink that the grid cannot resolve is blurred by just enough variance not to ring.
        blurs = np.maximum((_LEAST_REACH / gap / (nodes // 2)) ** 2 - deviations**2, 0.0)
        square, bands = u * u + 0.25, np.ceil(np.log2(counts))
        shape = 1 + len(bumped), len(weights), self._volatilities.size, u.size + 1
        sums: Complex = np.zeros(shape, complex)
        for band in np.unique(bands):  # a long put needs far fewer frequencies than a short one
            dates = bands == band
            end = counts[dates].max() + 1
            steps = row_sums(matrices[:end], directions[:, :end], years[dates], counts[dates] + 1)
            if shifts.any() or blurs.any():
                exponents = np.outer(shifts[dates], 1j * u[: end - 1] + 0.5)
                exponents -= np.outer(blurs[dates] / 2, square[: end - 1])
                steps[..., 1:] *= np.exp(exponents)[:, None, None]
            added = (weights[:, dates] @ steps.reshape(len(steps), -1).view(float)).view(complex)
            sums[..., :end] += added.reshape(-1, *steps.shape[1:]).swapaxes(0, 1)
        sums = sums[[1 + bumped.index(name) if name in bumped else 0 for name in names]]

        repeats = 1 / math.expm1(period / 2)
        terms: Complex = sums[..., 1:] * (np.where(u, gap, gap / 2) / math.pi / square)
        constant = sums[..., 0].real * (1 + repeats)
        slope = np.zeros_like(constant)
        for k, name in enumerate(names):
            if name in ("value", "delta"):
                slope[k] = repeats * (weights @ np.exp(shifts))[:, None]
            if name in ("delta", "gamma"):
                terms[k] *= 1j * u + 0.5 if name == "delta" else -square
                constant[k] = 0.0
        return _Spectrum(lowest, period, nodes, u, terms, constant, slope)

    def _exponent(self, frequencies: Complex, names: Sequence[str]) -> tuple[Complex, Complex]:
        """Return Ψ, and the diagonal of its derivative for each rho or vega in `names`."""
        iu, regimes = 1j * frequencies[:, None], np.arange(1, self._volatilities.size + 1)
        directions = np.empty((len(names), iu.size, regimes.size), complex)
        for k, name in enumerate(names):
            greek, _, regime = name.partition("_")
            change = iu - 1 if greek == "rho" else self._volatilities * iu * (iu - 1)
            directions[k] = change * (regimes == int(regime)) if regime else change
        return self._model.exponent(frequencies), directions


def shared_puts(model: RegimeSwitching, refinement: int) -> RegimePuts:
    """Return the one set of tables that this process's engines and pricers use for a model."""
    priced = {"rates", "volatilities", "intensities", "jumps"}
    return _shared(model.model_dump_json(include=priced), refinement)


@lru_cache(maxsize=2)
def _shared(model: str, refinement: int) -> RegimePuts:
    return RegimePuts(RegimeSwitching.model_validate_json(model), refinement)

"""One product's programs, and the figures that they give for each entry of an exposure."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.portfolio import Portfolio
from hedgesim.pricing.seriatim import draws, machine
from hedgesim.pricing.seriatim.economy import Economy, Quotes
from hedgesim.pricing.seriatim.program import assemble, pack
from hedgesim.pricing.seriatim.projection import Projection
from hedgesim.pricing.seriatim.timeline import Timeline
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks

_FORMS_KEPT = 4


class Request(NamedTuple):
    """What to value, and on which scenarios."""

    policy: PolicyState
    """With a time, a number and any shares for every entry."""
    path: Integers
    """Each entry's path of the world, which has scenarios of its own."""
    shares: Sequence[Values]
    """Of the account, in each fund, if there are several."""
    quotes: Quotes
    by_path: Mapping[str, Array]
    scenarios: int


class _Program(NamedTuple):
    product: machine.Product
    literals: Array
    inputs: list[str]
    figures: list[str]
    value: machine.Code
    """For the value alone, which needs no backward sweep."""
    everything: machine.Code


class Sampler:
    """It depends on no number of the market, and so is shared by every bump and refit."""

    def __init__(
        self,
        basis: Basis,
        product: Rules,
        portfolio: Portfolio,
        economy: Economy,
        fees: list[Values],
    ) -> None:
        """`fees` are those of each fund that the economy has."""
        self._basis, self._product, self._portfolio, self._fees = basis, product, portfolio, fees
        self.economy, self._rules = economy, portfolio.rules(product, slice(None), True)
        self.timeline = Timeline(basis, self._rules)
        self._keys = draws.paired(
            portfolio.keys, np.full(portfolio.size, basis.settings.seed, np.uint64)
        )
        self._programs: dict[Hashable, _Program] = {}

    def _program(self, quotes: Quotes) -> _Program:
        if quotes.form not in self._programs:
            parts = self._basis, self._product, self._portfolio, self.timeline, self.economy
            traced = Projection(*parts, (quotes.form, quotes.scalars.size), self._fees)
            loop, figures = traced.loop, traced.figures
            product = machine.Product(*pack(traced.trace), self.timeline.last_step, loop.normals)
            codes = assemble(loop, [figures["value"]]), assemble(loop, list(figures.values()))
            if len(self._programs) >= _FORMS_KEPT:
                del self._programs[next(iter(self._programs))]
            literals = np.array(traced.trace.literals)
            self._programs[quotes.form] = _Program(
                product, literals, loop.inputs, [*figures], *codes
            )
        return self._programs[quotes.form]

    def instructions(self, quotes: Quotes) -> int:
        """Return how many one step takes, forward and back."""
        sections = self._program(quotes).everything.sections
        return int(sections[3] - sections[1])

    def sample(self, request: Request, has_greeks: bool, by_replicate: bool = False) -> Greeks:
        """Return means over (entry), or over (entry, replicate). `delta` and `gamma` are per unit
        of account, and `fund.K` is the delta in money by the balance in a fund."""
        policy, quotes, program = request.policy, request.quotes, self._program(request.quotes)
        time, number = np.asarray(policy.time), policy.kind
        assert number is not None
        live = np.flatnonzero((time >= 0) & (time < self._portfolio.own["term"][number] - INSTANT))
        keys = draws.paired(self._keys[number], request.path.view(np.uint64))
        inputs = self._inputs(request, program.inputs)
        entries = machine.Entries(live, number, self.timeline.step_at(time), keys, inputs)
        dimensions = max(program.product.normals * self.timeline.steps, 1)
        points, replicates = draws.split(request.scenarios, dimensions)
        sampling = machine.Sampling(draws.sobol_points(points, dimensions), replicates)
        code = program.everything if has_greeks else program.value
        sums = np.zeros((code.results.size, time.size, replicates if by_replicate else 1))
        scalars = np.concatenate((quotes.scalars, program.literals))
        machine.run(code, program.product, entries, sampling, scalars, quotes.curves, sums)
        if (count := points * (1 if by_replicate else replicates)) > 1:
            sums /= count
        return dict(zip(program.figures, sums if by_replicate else sums[..., 0], strict=False))

    def _inputs(self, request: Request, names: list[str]) -> Array:
        policy, time = request.policy, np.asarray(request.policy.time)
        number = policy.kind
        assert number is not None
        settled = np.maximum(time, 0.0)
        if not self._product.deaths_at_once:
            settled = np.floor((settled + INSTANT) * self._product.deaths_per_year)
            settled /= self._product.deaths_per_year
        known: dict[str, Values] = {
            "time": time,
            "alive": self._portfolio.lives.of(number)(settled),
            "account": policy.account,
            "locked_rate": policy.locked_rate,
            **{f"base.{name}": base for name, base in policy.bases.items()},
            **{f"share.{k}": share for k, share in enumerate(request.shares)},
            **{name: values[request.path] for name, values in request.by_path.items()},
        }
        if self._product.income:
            keys = self._basis.key_rates.keys
            value, *sums = self.timeline.annuities(
                number, time, request.quotes.curves[0], keys, self._portfolio.curve_years
            )
            known |= {"annuity": value} | {f"annuity.{k}": total for k, total in enumerate(sums)}
        inputs = np.empty((len(names), time.size))
        for row, name in zip(inputs, names, strict=True):
            row[:] = known[name]
        return inputs

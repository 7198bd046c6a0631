"""Split each period's P&L by cause, for the liability and for each hedge.

Every figure is a present value at issue, signed as the insurer's. The totals come from the run's
own books, and `unexplained` is whatever the named lines leave of them.
"""

from collections.abc import Collection, Iterator

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Index, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.simulation.attribution_step import Ask, Lines, Opening, Step
from hedgesim.simulation.business import EXPERIENCE
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import ISSUE, RECORD, Desk
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Columns, Piece
from hedgesim.simulation.run import Run
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import Greeks

LINES = (
    *("sale", "equity", "gamma", "rates", "volatility", "inflation", "time_decay", "fees"),
    *("costs", "mortality", "behaviour", "basis", "unexplained"),
)
_ROW = {name: row for row, name in enumerate(LINES)}
_BOOKED = dict(zip(("mortality", "behaviour"), EXPERIENCE, strict=True)) | {"sale": "sale"}
"""The lines that the business keeps itself. A book's `sale` is its new business."""
_FLAT = 1e-4  # of the premium


def attributed_paths(run: Run) -> int:
    """Return how many of a block's paths have their P&L attributed."""
    return {"none": 0, "ledger": run.kept, "all": run.block.paths}[run.plan.attribution]


class _Side:
    """The lines of the liability or of one hedge."""

    def __init__(self, run: Run) -> None:
        self._today, self._used = (
            np.zeros((len(LINES), run.block.paths)),
            np.zeros(len(LINES), bool),
        )
        self._periods = np.zeros((len(LINES), run.kept, run.clock.times.size))
        self._totals, self._gross = np.zeros((2, len(LINES), attributed_paths(run)))
        self._so_far: Lines = {}

    def change(self, name: str, level: Values) -> Values:
        """Return the rise in a running total since it was last given."""
        change = level - self._so_far.get(name, 0.0)
        self._so_far[name] = level
        return change

    def add(self, lines: Lines, units: Values = None) -> None:
        for name, amount in lines.items():
            self._today[_ROW[name]] += amount if units is None else amount * units
            self._used[_ROW[name]] = True

    def close(self, total: Values, tick: int) -> None:
        self._today[-1], self._used[-1] = total, True
        _post(self._today, self._used, tick, self._periods, self._totals, self._gross)

    def periods(self) -> Columns:
        lines = self._periods.reshape(len(LINES), -1)
        return dict(zip(LINES, lines, strict=True)) | {"total": lines.sum(axis=0)}

    def totals(self) -> Columns:
        sizes = {"gross": self._gross[1:-1].sum(axis=0), "gross_unexplained": self._gross[-1]}
        lines = dict(zip(LINES, self._totals, strict=True))
        return lines | {"total": self._totals.sum(axis=0)} | sizes


class Attribution:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._liability, self._hedges = _Side(run), [_Side(run) for _ in run.desks]
        self._owed: tuple[Opening, Greeks] | None = None
        self._quoted: Opening | None = None
        self._earlier = run.valuation
        """Values today under the models with which the step began."""
        self._units: dict[object, tuple[Security, Greeks]] = {}
        """One unit of each security that is held, once however many hedges hold it."""
        self._held: list[list[tuple[object, Array]]] = [[] for _ in run.desks]
        self._keys: dict[Security, object] = {}

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._run.clock.all[1:-1], self._ask_early, ISSUE)
        yield Duty(Stage.MARK, self._run.clock.all, self._record, RECORD)

    def _ask_early(self) -> None:
        """Ask before the hedges do, so that one call to the engine serves everybody."""
        assert self._owed is not None
        self._ask_liability(self._run.valuation, self._owed[0].greeks)

    def _record(self) -> None:
        run = self._run
        self._close_liability()
        units = self._explain_units()
        for desk, side, held in zip(run.desks, self._hedges, self._held, strict=True):
            for key, amount in held:
                side.add(units[key], amount)
            self._close_hedge(desk, side)
        if run.clock.tick < run.clock.last:
            self._open()

    def _ask_liability(self, valuation: Valuation, greeks: Collection[str]) -> Greeks:
        offered = self._run.liabilities.greeks
        return valuation.liability([name for name in greeks if name in offered])

    def _close_liability(self) -> None:
        run, side = self._run, self._liability
        flows = run.liabilities.flows()
        owed = run.valuation.liability(("value",))["value"] * run.market.discount
        income = flows["fees"] + flows["charges"]
        total, fees = side.change("pnl", income - flows["claims"] - owed), side.change("in", income)
        booked = {
            n: side.change(n, flows[key].copy()) for n, key in _BOOKED.items() if key in flows
        }
        if self._owed is None:
            side.add({"sale": total})
        else:
            opening, exposure = self._owed
            refitted = run.valuation.assumed is not self._earlier.assumed
            step = Step(opening, self._earlier if refitted else run.valuation)
            lines = step.explain(exposure, self._ask_liability, bool(run.plan.overlays))
            if refitted:
                unfitted = self._earlier.liability(("value",))["value"] * run.market.discount
                lines["volatility"] = lines.get("volatility", 0.0) + owed - unfitted
            side.add(lines, -1.0)
            # Income was counted in the liability, which rises by as much once it has been received.
            side.add(booked | {"fees": fees, "time_decay": -fees})
            if opening.basis.is_american:
                late = total + sum(lines.values()) - sum(booked.values())
                side.add({"behaviour": late * self._should_have_left(exposure)})
        side.close(total, run.clock.tick)

    def _should_have_left(self, exposure: Greeks) -> Values:
        """Return where the hedger expected an instant surrender, so that staying is a gain.

        No choice is seen to cost anything there: the liability is just the surrender charge,
        which is in proportion to the account. The gain comes as the next step's fees.
        """
        bend = np.abs(exposure["value"] - exposure["delta"] / self._run.market.beta)
        return bend < _FLAT * self._run.plan.business.premium * self._run.market.discount

    def _explain_units(self) -> dict[object, Lines]:
        if self._quoted is None:
            return {}
        run = self._run
        repriced = run.valuation.quoting is not self._earlier.quoting  # by a shock, or a new fit
        valuation = self._earlier if repriced else run.valuation
        step, explained = Step(self._quoted, valuation), {}
        for key, (security, exposure) in self._units.items():
            ask = _asking(security) if security.expiry > run.market.time + INSTANT else None
            lines = explained[key] = step.explain(exposure, ask)
            if security.instrument.kind == "q_forward":
                extra = exposure["value"] * step.extra_survivors()
                lines["mortality"] = lines.get("mortality", 0.0) + extra
            if repriced and ask:
                change = run.valuation.price(security) - valuation.price(security)
                line = "rates" if self._rates_were_shocked(step.years) else "volatility"
                lines[line] = lines.get(line, 0.0) + change * run.market.discount
        return explained

    def _rates_were_shocked(self, years: float) -> bool:
        shocks, clock = self._run.plan.shocks, self._run.clock
        if shocks is None:
            return False
        before, now = (shocks.in_effect(clock.calendar, clock.time - ago) for ago in (years, 0.0))
        return before[0] != now[0]

    def _close_hedge(self, desk: Desk, side: _Side) -> None:
        so_far: Lines = {"equity": 0.0, "costs": 0.0, "others": 0.0}
        for position in desk.positions.values():
            name = "equity" if isinstance(position.instrument, Index) else "others"
            so_far[name] = so_far[name] + position.gains() + position.dividends()
            so_far["costs"] = so_far["costs"] - position.costs()
        equity, costs, others = (side.change(name, level) for name, level in so_far.items())
        side.add({"equity": equity, "costs": costs})
        side.close(equity + costs + others, self._run.clock.tick)

    def _open(self) -> None:
        """Note the exposures with which the next step begins."""
        run, valuation = self._run, self._run.valuation
        market, variance = run.market.copy(), self._true_variance()
        opening = Opening(valuation, market, variance, is_liability=True)
        self._owed = opening, opening.exposure(self._ask_liability)
        models = valuation.assumed, valuation.quoting
        self._earlier = Valuation(run.liabilities.frozen(), run.market, *models)
        self._units, self._quoted = {}, None
        for desk, held in zip(run.desks, self._held, strict=True):
            held.clear()
            for position in desk.positions.values():
                security = position.security
                if security is None or isinstance(position.instrument, Index):
                    continue
                if not position.held.any():
                    continue
                if self._quoted is None:
                    self._quoted = Opening(valuation, market, variance, is_liability=False)
                if security not in self._keys:
                    self._keys[security] = repr(position.instrument), security.expiry
                if (key := self._keys[security]) not in self._units:
                    self._units[key] = security, self._quoted.exposure(_asking(security))
                held.append((key, position.held.copy()))

    def _true_variance(self) -> Values:
        """Return the index's yearly variance, which only a simulated world knows."""
        run = self._run
        if run.plan.world.is_history:
            return None
        try:
            return np.square(run.paths.volatility())
        except InputError:
            volatility = getattr(run.valuation.quoting.basis.market, "cpi_volatility", None)
            return None if volatility is None else volatility**2

    def pieces(self) -> Iterator[Piece]:
        run, dates = self._run, self._run.clock.times.size
        names = [None, *(desk.hedge.name for desk in run.desks)]
        paths = run.block.first + np.arange(attributed_paths(run))
        keys = {"path": np.repeat(paths[: run.kept], dates)}
        keys |= dated(run.clock, np.tile(np.arange(dates), run.kept))
        for name, side in zip(names, [self._liability, *self._hedges], strict=True):
            word = "liability" if name is None else "hedge"
            rows = {"side": np.full(paths.size, word), "path": paths}
            yield Piece("attribution_totals", name, rows | side.totals())
            if run.kept:
                rows = {"side": np.full(keys["path"].size, word), **keys}
                yield Piece("attribution", name, rows | side.periods())


def _asking(security: Security) -> Ask:
    return lambda valuation, greeks: valuation.quoted(security, greeks)


@kernel
def _post(
    today: Array, used: Values, tick: int, periods: Array, totals: Array, gross: Array
) -> None:
    """Record and clear today's lines. The last comes as the total, and is left with the rest."""
    rest = today[-1]
    for line in np.flatnonzero(used):
        amounts, total, size = today[line], totals[line], gross[line]
        if line < used.size - 1:
            for i in range(total.size):
                rest[i] -= amounts[i]
        for i in range(total.size):
            total[i] += amounts[i]
            size[i] += abs(amounts[i])
        for i in range(periods.shape[1]):
            periods[line, i, tick] = amounts[i]
        amounts[:] = 0.0

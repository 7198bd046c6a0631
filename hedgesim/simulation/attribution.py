"""Split each period's P&L by cause, for the liability and for each hedge.

Every figure is a present value at issue, signed as the insurer's. The totals come from the run's
own books, and `unexplained` is whatever the named lines leave of them.
"""

from collections.abc import Collection, Iterator
from functools import reduce

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.instruments.base import Security
from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.numerics.jit import kernel
from hedgesim.simulation.attribution_margined import MarginedHoldings
from hedgesim.simulation.attribution_step import Ask, Exposure, Lines, Opening, Step, add
from hedgesim.simulation.business import EXPERIENCE
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import ISSUE, RECORD, Desk
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Columns, Piece
from hedgesim.simulation.position import COSTS, DIVIDENDS, GAINS
from hedgesim.simulation.run import Run
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks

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
    first = run.block.paths if run.kept and run.plan.follows_whole_block else run.kept
    return {"none": 0, "ledger": first, "all": run.block.paths}[run.plan.attribution]


class _Side:
    """The lines of the liability or of one hedge."""

    def __init__(self, run: Run, parts: Collection[str]) -> None:
        today = np.zeros((len(LINES) + len(parts), run.block.paths))
        self._rows = dict(zip((*LINES, *parts), today, strict=True))
        self._today, self._todays_parts = today[: len(LINES)], today[len(LINES) :]
        self._part_names, self._parts = (
            parts,
            np.zeros((len(parts), run.kept, run.clock.times.size)),
        )
        self._periods = np.zeros((len(LINES), run.kept, run.clock.times.size))
        self._totals, self._gross = np.zeros((2, len(LINES), attributed_paths(run)))
        self._so_far: dict[str, Array] = {}

    def change(self, name: str, level: Array) -> Array:
        """Return the rise in a running total since it was last given."""
        change = level - self._so_far.get(name, 0.0)
        self._so_far[name] = level
        return change

    def add(self, lines: Lines, units: Values | None = None) -> None:
        for name, each in lines.items():
            if (row := self._rows.get(name)) is not None:
                row += each if units is None else each * units

    def close(self, total: Values, tick: int) -> None:
        self._today[-1] = total
        _post(self._today, tick, self._periods, self._totals, self._gross)
        if self._part_names:
            self._parts[:, :, tick] = self._todays_parts[:, : self._parts.shape[1]]
            self._todays_parts.fill(0.0)

    def periods(self) -> Columns:
        lines = self._periods.reshape(len(LINES), -1)
        return dict(zip(LINES, lines, strict=True)) | {"total": lines.sum(axis=0)}

    def factors(self) -> Columns:
        """Return the parts of `equity` and `rates`. What no key rate explains is `rates.other`."""
        parts = {name: x.ravel() for name, x in zip(self._part_names, self._parts, strict=True)}
        if keyed := [part for name, part in parts.items() if name.startswith("rates.")]:
            parts["rates.other"] = self._periods[_ROW["rates"]].ravel() - sum(keyed)
        return parts

    def totals(self) -> Columns:
        sizes = {"gross": self._gross[1:-1].sum(axis=0), "gross_unexplained": self._gross[-1]}
        lines = dict(zip(LINES, self._totals, strict=True))
        return lines | {"total": self._totals.sum(axis=0)} | sizes


class Attribution:
    def __init__(self, run: Run) -> None:
        self._run = run
        market, keys, shocks = run.market, run.valuation.basis.settings.key_rates, run.plan.shocks
        moves = run.plan.world.is_history or (shocks and shocks.total.rates)
        self._by_key_rate = bool(keys and moves and market.curve and run.kept)
        self._parts = [f"equity.{name}" for name in market.indices] * (len(market.indices) > 1)
        self._parts += [f"rates.{key:g}" for key in keys or ()] * self._by_key_rate
        self._liability, *self._hedges = (
            _Side(run, self._parts) for _ in range(len(run.desks) + 1)
        )
        self._owed: tuple[Opening, Exposure] | None = None
        self._quoted: Opening | None = None
        self._earlier = run.valuation
        """Values today under the models with which the step began."""
        self._units: dict[object, tuple[Security, Exposure]] = {}
        """One unit of each security that is held, once however many hedges hold it."""
        self._held: list[list[tuple[object, Array | None]]] = [[] for _ in run.desks]
        self._keys: dict[Security, object] = {}
        self._margined: dict[object, tuple[MarginedHoldings, Exposure]] = {}
        """Each desk's futures and swaps, as one."""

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
        offered = valuation.greeks
        return valuation.liability([name for name in greeks if name in offered])

    def _close_liability(self) -> None:
        run, side = self._run, self._liability
        flows = run.liabilities.flows()
        owed = run.valuation.liability(("value",))["value"] * run.market.discount
        income = flows["fees"] + flows["charges"]
        total, fees = side.change("pnl", income - flows["claims"] - owed), side.change("in", income)
        booked: Lines = {
            n: side.change(n, flows[key].copy()) for n, key in _BOOKED.items() if key in flows
        }
        if self._owed is None:
            side.add({"sale": total})
        else:
            opening, exposure = self._owed
            unchanged, repricings = run.repricings(self._earlier, quoted=False)
            lines = Step(opening, unchanged).explain(exposure, self._ask_liability)
            for line, *pair in repricings:
                before, after = (each.liability(("value",))["value"] for each in pair)
                add(lines, line, (after - before) * run.market.discount)
            side.add(lines, -1.0)
            # Income was counted in the liability, which rises by as much once it has been received.
            side.add(booked | {"fees": fees, "time_decay": -fees})
            if opening.basis.is_american:
                late = total + sum(x for n, x in lines.items() if n in _ROW) - sum(booked.values())
                side.add({"behaviour": late * self._should_have_left(exposure)})
        side.close(total, run.clock.tick)

    def _should_have_left(self, exposure: Exposure) -> Flags:
        """Return where the hedger expected an instant surrender, so that staying is a gain.

        No choice is seen to cost anything there: the liability is just the surrender charge,
        which is in proportion to the account. The gain comes as the next step's fees.
        """
        delta = exposure.account[0] if exposure.account else exposure.deltas[self._run.market.first]
        bend = np.abs(exposure.greeks["value"] - delta)
        return bend < _FLAT * self._run.plan.business.premium * self._run.market.discount

    def _explain_units(self) -> dict[object, Lines]:
        if self._quoted is None:
            return {}
        run = self._run
        unchanged, repricings = run.repricings(self._earlier, quoted=True)
        step, explained = Step(self._quoted, unchanged), {}
        for key, (security, exposure) in self._units.items():
            ask = _asking(security) if security.expiry > run.market.time + INSTANT else None
            lines = explained[key] = step.explain(exposure, ask)
            if security.instrument.follows_survival:
                add(lines, "mortality", exposure.greeks["value"] * step.extra_survivors())
            for line, before, after in repricings if ask else ():
                change = after.price(security) - before.price(security)
                add(lines, line, change * run.market.discount)
        for key, (holdings, exposure) in self._margined.items():
            lines = explained[key] = step.explain(exposure, holdings.ask)
            holdings.explain_carry(lines, run.valuation)
            for line, before, after in repricings:
                change = holdings.value(after) - holdings.value(before)
                add(lines, line, change * run.market.discount)
        return explained

    def _close_hedge(self, desk: Desk, side: _Side) -> None:
        """An index's whole gain is `equity`, so it needs no Greeks."""
        rows = [position.statement() for position in desk.positions.values()]
        total = side.change("all", reduce(np.add, rows))
        costs = side.change("funding", -desk.account.funding) - total[COSTS]
        lines: Lines = {"costs": costs}
        for position, own in zip(desk.positions.values(), rows, strict=True):
            if position.instrument.is_spot:
                gain = side.change(f"gain {position.label}", own[GAINS] + own[DIVIDENDS])
                add(lines, "equity", gain)
                add(lines, f"equity.{position.instrument.underlying}", gain)
        side.add(lines)
        side.close(total[GAINS] + total[DIVIDENDS] + costs, self._run.clock.tick)

    def _open(self) -> None:
        """Note the exposures with which the next step begins."""
        run, valuation = self._run, self._run.valuation
        market, is_known = run.market.copy(), not run.plan.world.is_history
        truths = {name: run.paths.volatility(name) if is_known else None for name in market.indices}
        opening = Opening(valuation, market, truths, True, self._by_key_rate)
        self._owed = opening, opening.exposure(self._ask_liability)
        self._earlier = valuation.frozen() if run.models_can_change else valuation
        self._units, self._margined, self._quoted = {}, {}, None
        for desk, held in zip(run.desks, self._held, strict=True):
            held.clear()
            live = [p for p in desk.positions.values() if not p.instrument.is_spot and p.is_held]
            if not live:
                continue
            if self._quoted is None:
                self._quoted = Opening(valuation, market, truths, False, self._by_key_rate)
            for position in (p for p in live if not p.instrument.is_margined):
                if (security := position.security) not in self._keys:
                    self._keys[security] = repr(position.instrument), security.expiry
                if (key := self._keys[security]) not in self._units:
                    self._units[key] = security, self._quoted.exposure(_asking(security))
                held.append((key, position.held.copy()))
            if margined := [p for p in live if p.instrument.is_margined]:
                holdings = MarginedHoldings(margined, valuation)
                self._margined[desk] = holdings, holdings.exposure(self._quoted)
                held.append((desk, None))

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
                if self._parts:
                    yield Piece("attribution_factors", name, rows | side.factors())


def _asking(security: Security) -> Ask:
    return lambda valuation, greeks: valuation.quoted(security, greeks)


@kernel
def _post(today: Array, tick: int, periods: Array, totals: Array, gross: Array) -> None:
    """Record and clear today's lines. The last comes as the total, and is left with the rest."""
    rest = today[-1]
    for line in range(len(today)):
        amounts, total, size = today[line], totals[line], gross[line]
        if line < len(today) - 1:
            for i in range(total.size):
                rest[i] -= amounts[i]
        for i in range(total.size):
            total[i] += amounts[i]
            size[i] += abs(amounts[i])
        for i in range(periods.shape[1]):
            periods[line, i, tick] = amounts[i]
        amounts[:] = 0.0

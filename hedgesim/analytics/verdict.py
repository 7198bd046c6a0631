"""The one verdict that the terminal, the JSON and the report all give."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from hedgesim.analytics import choice, formatting
from hedgesim.analytics.cases import Case
from hedgesim.analytics.drivers import CAUSES, attributed_paths, largest, pnl_gaps, risk_gaps
from hedgesim.analytics.estimates import SIGNIFICANT, Estimate
from hedgesim.analytics.measures import FEWEST_PATHS
from hedgesim.analytics.outcome import RUN, Outcome
from hedgesim.strategies.hedge import UNHEDGED

_MOST_DRIVERS = 3
_MOST_NAMED = 3
_FEWEST_MONTHS = 12
_SIGNS = {"risk": ("less", "more"), "pnl": ("worse", "better")}
_LUCK = 3
"""The multiples of its risk that one path's P&L may reach by chance."""


class Driver(NamedTuple):
    cause: str
    of: str
    """`risk` or `pnl`."""
    against: str
    """The hedge that the recommended one is compared with."""
    amount: float
    """The recommended hedge's figure from this cause, less the other's."""


@dataclass(frozen=True)
class Verdict:
    hedge: str | None
    """The recommended hedge: `unhedged` if none is worth having, and None if none was judged."""
    variant: str
    reason: str
    remarks: list[str] = field(default_factory=list)
    """Further sentences: ties, the tail, the drivers, and where the choice does not hold."""
    tied_with: list[str] = field(default_factory=list)
    """The hedges that it cannot be told apart from."""
    drivers: list[Driver] = field(default_factory=list)

    @property
    def sentences(self) -> list[str]:
        return [self.reason, *self.remarks]


def judge(outcome: Outcome) -> Verdict:
    if candidates := choice.field_of(outcome, outcome.focus):
        return _Judge(outcome, candidates).verdict()
    bare, money = outcome.measures.performances[outcome.focus, UNHEDGED], outcome.money
    if outcome.hedges(bare=False):
        text = "no hedge can be judged: that takes two paths, or two months of one path's ledger."
    elif bare.amounts.size < 2:
        text = "no hedge was run."
    else:
        text = (
            f"no hedge was run. The risk after day one is {money(bare.risk.value)}, and"
            f" {_worst(outcome)} average {money(bare.tail(outcome.level).value)}."
        )
    return Verdict(None, outcome.focus, _opening(outcome, text))


def _opening(outcome: Outcome, text: str) -> str:
    """Begin a sentence, with the variant that it is about if others have another world."""
    own = outcome.worlds[outcome.focus]
    if all(cases == own for cases in outcome.worlds.values()):
        return _capital(text)
    noun = "run" if outcome.keys == [RUN] else "variant"
    return f"In the {noun} “{outcome.world_label(outcome.focus)}”, {text}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _worst(outcome: Outcome) -> str:
    return f"the worst {formatting.level(1 - outcome.level)} of {outcome.unit}s"


class _Judge:
    def __init__(self, outcome: Outcome, candidates: choice.Field) -> None:
        self.outcome, self.field, self.money = outcome, candidates, outcome.money
        self.name, self.target = outcome.rule, outcome.settings.target_effectiveness
        self.best, *self.others = choice.in_order(candidates, outcome.settings)
        self.own, self.bare = candidates[self.best], choice.unhedged(candidates)

    def verdict(self) -> Verdict:
        tied = [case for case in self.others if self._is_tied(case)]
        explained, drivers = self._drivers(next((c for c in self.others if c not in tied), None))
        remarks = [self._rule(), self._ties(tied), self._tail(), self._drift(), *explained]
        remarks += [self._through_time(), self._across_variants(), self._sample_size()]
        return Verdict(
            self.best[1],
            self.best[0],
            _opening(self.outcome, self._reason()),
            [remark for remark in remarks if remark],
            list(dict.fromkeys(str(hedge) for _, hedge in tied)),
            drivers,
        )

    def _risk(self, case: Case) -> str:
        return self.money(self.field[case].risk.value)

    def _cost(self, case: Case) -> str:
        cost = self.field[case].cost.value
        if cost > 0:
            return f"earns {self.money(cost)} in funding, net of costs"
        return f"costs {self.money(-cost)}" if cost else "is charged no costs"

    def _effectiveness(self, case: Case) -> Estimate:
        return self.field[case].effectiveness(self.field[self.bare])

    def _reason(self) -> str:
        best, bare = self.best, self.bare
        if pd.isna(share := self._effectiveness(best).value):
            return "there is nothing to hedge: the P&L after day one does not vary."
        if best[1] == UNHEDGED:
            safest = min(self.others, key=lambda case: self.field[case].risk.value)
            if self.field[safest].risk.value >= self.own.risk.value:
                return (
                    f"no hedge is recommended, as none lowers the risk after day one:"
                    f" {self.name(safest)} leaves {self._risk(safest)}, against"
                    f" {self._risk(bare)} with no hedge."
                )
            return (
                "no hedge is recommended, as none removes enough of the risk of"
                f" {self._risk(bare)} to be worth its cost."
            )
        monthly = {"month": "monthly ", "step": "each step's "}.get(self.outcome.unit, "")
        return (
            f"the recommended hedge is {self.name(best)}: it removes {formatting.share(share)} of"
            f" the variance of {monthly}P&L after day one, cuts the risk from {self._risk(bare)}"
            f" to {self._risk(best)}, and {self._cost(best)}."
        )

    def _rule(self) -> str:
        """Say why it beats a hedge that leaves less risk, or how it stands to the target."""
        if self.target is not None:
            target = f"the target effectiveness of {formatting.level(self.target)}"
            if choice.meets(self.field, self.best, self.target):
                return f"It is the cheapest hedge that meets {target}."
            nearest = ", and this one comes nearest" * (self.best != self.bare)
            return f"No hedge meets {target}{nearest}."
        safer = [case for case in self.others if self.field[case].risk.value < self.own.risk.value]
        if not safer:
            return ""
        case = safer[0]
        return (
            f"{_capital(self.name(case))} leaves less risk, {self._risk(case)}, but"
            f" {self._cost(case)}: too much at a risk aversion of"
            f" {self.outcome.settings.risk_aversion:g}."
        )

    def _is_tied(self, case: Case) -> bool:
        """Return whether noise alone could put `case` first."""
        own, other = self.own, self.field[case]
        if self.target is None:
            aversion = self.outcome.settings.risk_aversion
            return self._is_noise(own.score(aversion) - other.score(aversion))
        if not choice.meets(self.field, self.best, self.target):
            return self._is_noise(own.risk - other.risk)
        if choice.meets(self.field, case, self.target):
            return self._is_noise(own.cost - other.cost) and self._is_noise(own.risk - other.risk)
        found = self._effectiveness(case)
        short = Estimate(found.value - self.target, found.influence)
        return other.cost.value > own.cost.value and not own.is_real(short, is_money=False)

    def _is_noise(self, gap: Estimate) -> bool:
        return not self.own.is_real(gap) or self.money.is_nothing(gap.value)

    def _ties(self, tied: list[Case]) -> str:
        if not tied or pd.isna(self._effectiveness(self.best).value):
            return ""
        names = [self.name(case) for case in tied[:_MOST_NAMED]]
        names += ["others"] * (len(tied) > _MOST_NAMED)
        where = "this history" if self.outcome.is_history else f"these {self.outcome.unit}s"
        return (
            f"On {where}, {self.name(self.best)} cannot be told apart from"
            f" {formatting.listed(names)}: its lead is within noise."
        )

    def _tail(self) -> str:
        """Name a case that the tail and the variance put on different sides of the best."""
        level, clashes = self.outcome.level, {}
        tail = self.own.tail(level)
        for case in self.others:
            other = self.field[case]
            milder, riskier = other.tail(level) - tail, other.risk - self.own.risk
            if milder.value * riskier.value <= 0 or self._is_noise(riskier):
                continue
            is_clear = not self._is_noise(milder)
            # A reader must hear of a tail that is worse than with no hedge, even if by luck.
            if is_clear or (case == self.bare and not self.money.is_nothing(max(milder.value, 0))):
                clashes[case] = is_clear, milder.value
        if not clashes:
            return ""
        case = max(clashes, key=clashes.__getitem__)
        is_clear, gap = clashes[case]
        how = "more risk but a milder" if gap > 0 else "less risk but a worse"
        doubt = "" if is_clear else ", though that gap is within noise"
        return (
            f"The tail and the variance disagree: {self.name(case)} has {how} tail, with"
            f" {_worst(self.outcome)} averaging {self.money(self.field[case].tail(level).value)}"
            f" against {self.money(tail.value)}{doubt}."
        )

    def _drift(self) -> str:
        """Point out a steady gain or loss, which no measure of spread sees."""
        own, paths = self.own, self.outcome.measures.paths[self.best]
        after = float((paths["pnl"] - paths["day_one"] - paths["new_business"]).mean())
        drift = after - own.cost.value
        is_large = abs(drift) > own.risk.value * (_LUCK if own.months else 1)
        if self.best == self.bare or not is_large or self.money.is_nothing(drift / 10):
            return ""
        return (
            f"With {self.name(self.best)} the {'mean ' * (not own.months)}P&L after day one is"
            f" {self.money(after)}: a steady {'gain' if drift > 0 else 'loss'} beyond its costs,"
            " which effectiveness does not count."
        )

    def _drivers(self, rival: Case | None) -> tuple[list[str], list[Driver]]:
        """Explain the gap in risk to a clear rival, and on one path any lucky gap in P&L."""
        said: list[str] = []
        found: list[Driver] = []

        def explain(other: Case, of: str, most: int, least: float) -> str:
            measure = risk_gaps if of == "risk" else pnl_gaps
            if (table := measure(self.outcome, self.best, other)) is None:
                return ""
            gaps, parts = table["gap"], []
            for cause in largest(gaps, most, least):
                if abs(gaps[cause]) < SIGNIFICANT * table["error"][cause]:
                    break
                is_room = len({cause, *(driver.cause for driver in found)}) <= _MOST_DRIVERS
                if not is_room or self.money.is_nothing(gaps[cause]):
                    break
                found.append(Driver(cause, of, str(other[1]), float(gaps[cause])))
                words = _SIGNS[of][int(gaps[cause] > 0)]
                parts.append(f"{self.money(abs(gaps[cause]))} {words} from {CAUSES[cause]}")
            return formatting.listed(parts) if parts else ""

        ends = {case: self.outcome.measures.samples[case].values[0] for case in self.field}
        luckiest = max(ends, key=ends.__getitem__)
        is_behind = self.own.months and not self.money.is_nothing(ends[luckiest] - ends[self.best])
        if is_behind and (causes := explain(luckiest, "pnl", _MOST_DRIVERS - 1, 0.03)):
            said.append(
                f"{_capital(self.name(self.best))} ends at {self.money(ends[self.best])} and"
                f" {self.name(luckiest)} at {self.money(ends[luckiest])}. The first does {causes}."
                " Hedges are not ranked by one path's final P&L, which is largely luck."
            )
        is_clear = rival and not self._is_noise(self.own.risk - self.field[rival].risk)
        if rival and is_clear and (causes := explain(rival, "risk", _MOST_DRIVERS, 0.1)):
            how = "less" if self.own.risk.value < self.field[rival].risk.value else "more"
            sampled = attributed_paths(self.outcome, rival)
            is_part = sampled < len(self.outcome.measures.paths[rival])
            said.insert(
                0,
                f"{_capital(self.name(self.best))} leaves {how} risk than {self.name(rival)}:"
                + f" judging by the first {sampled:,} paths," * is_part
                + f" chiefly {causes}.",
            )
        return said, found

    def _sample_size(self) -> str:
        is_few = self.own.amounts.size < (_FEWEST_MONTHS if self.own.months else FEWEST_PATHS)
        return f"This rests on few {self.outcome.unit}s, so it is only a rough guide." * is_few

    def _through_time(self) -> str:
        if not (parts := choice.sub_periods(self.outcome, self.field)):
            return ""
        chosen = {n: choice.in_order(part, self.outcome.settings)[0] for n, part in parts.items()}
        sold = "sales of " * (not self.own.months)
        others = [
            f"{self.name(case)} "
            + formatting.listed(f"for {sold}{name}" for name in chosen if chosen[name] == case)
            for case in dict.fromkeys(chosen.values())
            if case != self.best
        ]
        each = f"in each {'half' if len(parts) == 2 else 'third'} of the history"
        if others:
            return f"The choice does not hold {each}: it is {', and '.join(others)}."
        return f"The choice holds {each}."

    def _across_variants(self) -> str:
        chosen = choices(self.outcome)
        if len(chosen) < 2:
            return ""
        others = [
            f"{self.name(case)} in “{self.outcome.world_label(variant)}”"
            for variant, case in chosen.items()
            if self.outcome.rule_key(case) != self.outcome.rule_key(self.best)
        ]
        if not others:
            return "The choice is the same in every hedged variant."
        more = "; and it differs in others too" * (len(others) > _MOST_NAMED)
        return f"The choice depends on the variant: it is {'; '.join(others[:_MOST_NAMED])}{more}."


def choices(outcome: Outcome) -> dict[str, Case]:
    """Return the choice in each world, by the first variant that has that world."""
    firsts = dict.fromkeys(cases[0][0] for cases in outcome.worlds.values())
    fields = {variant: choice.field_of(outcome, variant) for variant in firsts}
    return {v: choice.in_order(own, outcome.settings)[0] for v, own in fields.items() if own}

"""Valid scenarios drawn at random, small enough to run in a moment. Add each new feature here."""

import numpy as np
import pandas as pd

from tests.support import DAV, history, prices

START = "2010-01-04"
INDEX, OTHER = prices(1), prices(2)
CORRELATIONS = [[1, 0.5], [0.5, 1]]


class Draw:
    """One scenario. The relations change a copy of its `table`."""

    def __init__(self, seed, worlds=None, books=True, funds=True, stresses=True, terms=True):
        self._generator = np.random.default_rng(seed)
        self.world = self.pick(*(worlds or self.WORLDS))
        self.is_book = books and self.world in self.BOOK_WORLDS and self.chance(0.25)
        self.has_two_indices = self.world in self.TWO_INDICES and self.chance(0.4)
        self.contract = self._contract()
        self.table = {"market": self._market(), "contract": self.contract}
        self.table |= self._lives() | (self._funds() if funds else {})
        if terms and self.world in ("black_scholes", "history") and not self.is_book:
            self._modern_terms()
        self.table |= {"stress": self._stress() if stresses else {}, "hedge": [self.hedge("first")]}
        self.table["simulation"] = {"seed": seed, "ledger_paths": self.pick(0, 1)}
        self.table["simulation"] |= {
            "attribution": self.pick("none", "ledger"),
            "horizon": self.pick(1.25, None),
        }
        if self.world != "history":
            self.table["simulation"]["paths"] = 20
        if self.is_book:
            self.table = self.as_book(self.table, ["2009-03-01", START, "2010-05-03"])
            self.table["engine"] = self.table.get("engine", {}) | {"paths": 32}

    WORLDS = ("black_scholes", "history", "regimes", "heston", "jumps", "bootstrap")
    TWO_INDICES = ("black_scholes", "history", "bootstrap")
    BOOK_WORLDS = ("black_scholes", "history", "regimes")

    def pick(self, *options):
        return options[self._generator.integers(len(options))]

    def chance(self, probability):
        return self._generator.random() < probability

    def between(self, low, high):
        return round(float(self._generator.uniform(low, high)), 4)

    def _contract(self):
        terms = {
            "kind": "variable_annuity",
            "premium": 100,
            "term": self.pick(2, 3),
            "age": self.pick(65, 85),
        }
        terms |= {"rider_fee": self.between(0.005, 0.03), "management_fee": self.pick(0.0, 0.01)}
        terms |= {
            "fee_timing": self.pick("continuous", "advance"),
            "death_timing": self.pick("immediate", "anniversary"),
        }
        floor = {"rollup": self.pick(0.0, 0.03)}
        riders = [
            {"maturity_benefit": floor},
            {"death_benefit": floor},
            {"maturity_benefit": {}, "death_benefit": floor},
        ]
        if self.world != "heston":  # its engine for these takes seconds
            withdrawals = {"rate": self.between(0.2, 0.5), "ratchet_years": self.pick(0, 1)}
            riders += [
                {"maturity_benefit": {"ratchet_years": 1}},
                {"withdrawal_benefit": withdrawals},
            ]
        if self.chance(0.5):
            terms["surrender"] = {
                "when": self.pick("anniversary", "anytime"),
                "charges": [0.03, 0.01],
            }
        return terms | self.pick(*riders)

    def _market(self):
        rate, volatility = self.between(-0.01, 0.06), self.between(0.1, 0.3)
        rates = {"rate": rate}
        if self.chance(0.5):
            rates = {"curve": {"zero": {1: rate, 2: rate + 0.01, 5: rate + 0.015}}}
        paid = {"dividend_yield": self.pick(0.0, 0.02)}
        other = {"frame": OTHER, "total_return": True, "volatility": 0.25}
        if self.world == "black_scholes":
            market, other = (
                {"model": "black_scholes", "volatility": volatility} | rates | paid,
                {"volatility": 0.25},
            )
        elif self.world == "history":
            market = history(
                INDEX,
                rates=self.pick(rate, {"embedded": "treasury"}),
                volatility=self.pick(volatility, {"trailing": 120}),
            )
            market |= {"surface": {}} if self.chance(0.3) else {}
        elif self.world == "bootstrap":
            market = {
                "model": "block_bootstrap",
                "equity": {"frame": INDEX.iloc[::21]} | paid,
            } | rates
            other["frame"] = OTHER.iloc[::21]
        elif self.world == "jumps":
            market = {"model": "stochastic_volatility_jump"} | rates | paid
        elif self.world == "regimes":
            market = {
                "model": "regime_switching",
                "rates": [rate, 0.01],
                "volatilities": [volatility, 0.3],
                "intensities": [[0, 0.5], [1, 0]],
            } | paid
        else:
            variance = {"initial": volatility**2, "mean": 0.05, "reversion": 1.0, "volatility": 0.3}
            short_rate = {"initial": rate, "mean": 0.03, "reversion": 0.2, "volatility": 0.01}
            market = {
                "model": "heston_hull_white",
                "variance": variance,
                "short_rate": short_rate,
                "correlation": {"equity_variance": -0.5},
            } | paid
        return market | (
            {"indices": {"other": other}, "correlations": CORRELATIONS}
            if self.has_two_indices
            else {}
        )

    def _lives(self):
        tables = {"mortality": DAV} if "death_benefit" in self.contract or self.chance(0.5) else {}
        if "surrender" in self.contract:
            lapse = {
                "model": "lapse",
                "rates": self.between(0.02, 0.2),
                "dynamic": self.chance(0.5),
            }
            tables["behaviour"] = self.pick(lapse, lapse, {"model": "optimal"}, {"model": "static"})
        return tables

    def _modern_terms(self):
        """Add terms and behaviours of riders as they are sold, within what the pde engine takes."""
        terms, age = self.contract, self.contract["age"]
        fees = {
            "fee_base": "benefit_base",
            "fee_timing": "arrears",
            "management_fee_timing": "arrears",
        }
        terms |= {key: value for key, value in fees.items() if self.chance(0.4)}
        if "mortality" in self.table and self.chance(0.4):
            terms["joint_age"] = age + 3
        habits = {}
        if "withdrawal_benefit" in terms:
            terms["withdrawal_benefit"] = terms["withdrawal_benefit"] | self.pick(
                {"rate": {60: 0.2, age + 2: 0.4}},
                {"remaining_balance": True, "ratchet_timing": "before_withdrawal"},
                {"rollup": 0.05, "cap": 1.08},
            )
            habits = self.pick(
                {"first_withdrawal_age": {age + 1: 0.5, age + 2: 0.5}}, {"excess_withdrawal": 0.2}
            )
        elif "death_benefit" in terms and "maturity_benefit" not in terms:
            terms["death_benefit"] = terms["death_benefit"] | {"until_age": age + 1}
            terms["death_timing"] = self.pick(terms["death_timing"], "month_end")
            if self.chance(0.5):
                terms["income_benefit"] = {"annuity_interest": 0.05, "waiting_years": 1}
                habits = {"take_up": 0.5}
            elif self.chance(0.5):
                terms["death_benefit"]["reduction"] = "pro_rata"
                terms["withdrawal_benefit"] = {"rate": 0.2}
        elif "death_benefit" not in terms:
            extra = self.pick({"renews": 1}, {"cap": 1.05}, {"rollup_timing": "anniversary"})
            terms["maturity_benefit"] = terms["maturity_benefit"] | extra
        behaviour = self.table.get("behaviour", {"model": "static"})
        if behaviour["model"] == "lapse" and self.chance(0.5):
            habits["rate_sensitivity"] = {"slope": 20, "reference": 0.03}
        if behaviour["model"] != "optimal":
            self.table["behaviour"] = behaviour | habits

    def _funds(self):
        own = {"tracking_error": self.pick(0.0, 0.05)}
        if self.chance(0.4):
            return {}
        if self.world in ("regimes", "heston") or self.chance(0.3):
            return {"fund": own | {"beta": self.between(0.5, 1.1)}}
        second = {"other": 0.9} if self.has_two_indices else {}
        self.contract |= {
            "allocation": {"a": 0.7, "b": 0.3},
            "rebalance_funds": self.chance(0.7),
        }
        return {
            "funds": {
                "a": own | {"weights": {"index": 0.8}, "fee": 0.004},
                "b": {"weights": second},
            }
        }

    def _stress(self):
        at = self.pick(0, 0.5, 1)
        crash, twist = {"at": at, "change": -0.25}, {1: -0.01, 3: 0.005}
        options = {
            "equity": self.pick(crash, [crash, {"at": 1.2, "change": 0.2}]),
            "rates": {"at": at, "shift": -0.01 if self.world in self.BOOK_WORLDS else twist},
            "grid": {"at": at, "equity": [-0.2], "rates": [0.01], "volatility": []},
            "volatility": {"at": at, "scale": 1.4},
        }
        if "surrender" in self.contract:
            options["mass_lapse"] = {"share": 0.3} | self.pick({"at": at}, {"after_fall": 0.1})
        if "mortality" in self.table:
            options["mortality_scale"] = self.pick(1.5, {"at": at, "scale": 1.5})
        if self.table.get("behaviour", {}).get("model") == "lapse":
            options["lapse_scale"] = [{"at": at, "scale": 0.5}]
        return {key: value for key, value in options.items() if self.chance(0.25)}

    def hedge(self, name, schedules=("monthly", "quarterly")):
        indices = [{"kind": "index"}] + [{"kind": "index", "on": "other"}] * (
            self.has_two_indices and self.chance(0.5)
        )
        strategy = self.pick(
            {"strategy": "delta"},
            {"strategy": "delta_rho"},
            {"strategy": "delta_vega_rho", "option": {"maturity": 1, "roll": 0.5}},
            {"strategy": "greeks", "instruments": indices},
            {"strategy": "greeks", "instruments": [{"kind": "total_return_swap", "spread": 0.004}]},
            {
                "strategy": "greeks",
                "match": ["delta", "rho"],
                "instruments": [
                    {"kind": "future", "margin": 0.06, "spread": 0.004},
                    {"kind": "swap", "maturity": 2, "margin": 0.01},
                ],
            },
        )
        rules = {
            "cost": 0.001,
            "band": 0.02,
            "ratio": 0.8,
            "minimum_trade": 1.0,
            "position_limit": 40.0,
            "fixed_cost": 0.01,
            "funding_spread": 0.01,
            "liquidity_limit": 30.0,
        }
        rules |= {"lag": 1} if self.world == "history" else {}
        chosen = {key: value for key, value in rules.items() if self.chance(0.3)}
        return {"name": name, "rebalance": self.pick(*schedules)} | strategy | chosen

    @staticmethod
    def as_book(table, issued):
        """Return the scenario with its contract as the one product of a book."""
        product = dict(table["contract"])
        rows = {"issued": issued, "issue age": product.pop("age"), "account": 100.0}
        rows["base"] = [np.nan if date >= START else 105.0 for date in issued]
        book = {"frame": pd.DataFrame(rows), "as_of": START, "products": {"only": product}}
        return table | {"contract": None, "book": book}

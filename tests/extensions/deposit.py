"""A contract: a deposit that repays its premium, plus a share of the index's rise."""

import numpy as np

import hedgesim


class Deposits(hedgesim.Policies):
    def __init__(self, terms, market):
        super().__init__(market.paths)
        self.terms, self.strike = terms, market.index.copy()

    def collect(self, market):
        self.fees += self.terms.premium * self.in_force

    def settle(self, market):
        rise = np.maximum(market.index / self.strike - 1, 0)
        paid = self.in_force * self.terms.premium * (1 + self.terms.share * rise)
        self.claims += paid * market.discount
        self.in_force[:] = 0

    def exposure(self, growth=None):
        return self.strike


class DepositEngine(hedgesim.Engine):
    def value(self, strike, market, greeks):  # Greeks that it does not give are found by bumping
        terms, prices = self.basis.contract, self.prices(market)
        bond, put = prices.discount(terms.term), prices.put(strike, terms.term, ())["value"]
        call = put + bond * (prices.forward(terms.term) - strike)
        return {"value": terms.premium * (bond + terms.share * call / strike)}


class Deposit(hedgesim.Contract):
    premium: float = 100.0
    term: float
    share: float

    needs = frozenset({"equity"})
    engines = (DepositEngine,)

    @property
    def years(self):
        return self.term

    @property
    def size(self):
        return self.premium

    def agenda(self, deaths, surrenders):
        stage = hedgesim.Stage
        return hedgesim.Agenda({stage.FEE: np.zeros(1), stage.SETTLEMENT: np.array([self.term])})

    def open(self, market, survival):
        return Deposits(self, market)

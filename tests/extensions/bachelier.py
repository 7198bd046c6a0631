"""An assumed model: the forward is normal, with the world's volatility times today's level."""

import numpy as np
from scipy.stats import norm

import hedgesim


class NormalPricer(hedgesim.Pricer):
    def put(self, market, strike, years, greeks, on):
        prices, expiry = self.on(market), market.time + years
        forward, volatility = prices.forward(expiry, on), self.model.surface_of(market, on)
        spread = self.model.scale * volatility.at_the_money(years) * forward * np.sqrt(years)
        score = (strike - forward) / spread
        return {
            "value": prices.discount(expiry) * spread * (score * norm.cdf(score) + norm.pdf(score))
        }


class Bachelier(hedgesim.Market):
    scale: float = 1.0

    pricer = NormalPricer

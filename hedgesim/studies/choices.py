"""Scenario tables whose `model` or `kind` decides what their other keys are."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.contracts import CONTRACTS
from hedgesim.contracts.base import Contract
from hedgesim.core.choice import chosen
from hedgesim.markets import MARKETS
from hedgesim.markets.base import Market
from hedgesim.mortality import MORTALITY
from hedgesim.mortality.base import Mortality


def _contract(given: Any) -> Any:
    return chosen(given, "kind", CONTRACTS, Contract)


def _market(given: Any) -> Any:
    if isinstance(given, dict) and given.get("model") == "history" and "cpi" in given:
        given = given | {"model": "inflation_history"}
    return chosen(given, "model", MARKETS, Market)


def _mortality(given: Any) -> Any:
    return chosen(given, "model", MORTALITY, Mortality, "none")


AnyContract = Annotated[SerializeAsAny[Contract], BeforeValidator(_contract)]
AnyMarket = Annotated[SerializeAsAny[Market], BeforeValidator(_market)]
AnyMortality = Annotated[SerializeAsAny[Mortality], BeforeValidator(_mortality)]

"""Scenario tables whose `model` or `kind` decides what their other keys are."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.contracts import CONTRACTS
from hedgesim.contracts.base import Contract
from hedgesim.core.registry import Registry, suggest
from hedgesim.markets import MARKETS
from hedgesim.markets.base import Market
from hedgesim.mortality import MORTALITY
from hedgesim.mortality.base import Mortality


def _chosen_by(key: str, registry: Registry, default: str | None = None) -> BeforeValidator:
    def parse(given: Any) -> Any:
        given = {key: given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        if registry is MARKETS and given.get(key) == "history" and "cpi" in given:
            given = given | {key: "inflation_history"}
        if (name := given.get(key, None if given else default)) is None:
            raise ValueError(f"{key} is missing; {suggest('', registry)}")
        return registry.choose(name).model_validate(given)

    return BeforeValidator(parse)


AnyContract = Annotated[SerializeAsAny[Contract], _chosen_by("kind", CONTRACTS)]
AnyMarket = Annotated[SerializeAsAny[Market], _chosen_by("model", MARKETS)]
AnyMortality = Annotated[SerializeAsAny[Mortality], _chosen_by("model", MORTALITY, "none")]

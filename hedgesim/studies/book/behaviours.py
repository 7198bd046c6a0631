"""Behaviour by product."""

from hedgesim.behaviour.base import Behaviour
from hedgesim.state.scale import UNSCALED
from hedgesim.studies.scenario import Scenario


def for_product(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario with a product's own behaviours in place of the whole book's."""
    book, stress = scenario.book, scenario.stress
    assert book is not None
    if not (book.behaviour or book.assumed_behaviour):
        return scenario
    world = book.behaviour.get(name, scenario.behaviour)
    follows = scenario.assumed.behaviour is scenario.behaviour
    assumed = book.assumed_behaviour.get(name, world if follows else scenario.assumed.behaviour)
    everyone = (book.behaviour.get(each, scenario.behaviour) for each in book.products)
    if not _lapses(world) and any(map(_lapses, everyone)):  # the stress is for the others
        stress = stress.model_copy(update={"lapse_scale": 1.0})
    beliefs = scenario.assumed.model_copy(update={"behaviour": assumed})
    return scenario.model_copy(update={"behaviour": world, "assumed": beliefs, "stress": stress})


def _lapses(behaviour: Behaviour) -> bool:
    return behaviour.with_lapses_scaled(UNSCALED) is not behaviour

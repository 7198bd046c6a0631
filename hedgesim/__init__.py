"""An event-driven backtester for the hedge programs behind insurance guarantees.

The names in `__all__` are the public API; docs/reference/python.md describes them. Each is imported
on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedgesim.api import check as check
    from hedgesim.api import price as price
    from hedgesim.api import reverse_stress as reverse_stress
    from hedgesim.api import run as run
    from hedgesim.api import save as save
    from hedgesim.behaviour.base import Behaviour as Behaviour
    from hedgesim.calibration.funds import fit_funds as fit_funds
    from hedgesim.calibration.heston import fit_heston as fit_heston
    from hedgesim.calibration.mortality import fit_mortality as fit_mortality
    from hedgesim.calibration.regimes import fit_regimes as fit_regimes
    from hedgesim.contracts.base import Agenda as Agenda
    from hedgesim.contracts.base import Contract as Contract
    from hedgesim.contracts.base import Policies as Policies
    from hedgesim.contracts.base import Stage as Stage
    from hedgesim.core.errors import InputError as InputError
    from hedgesim.core.notes import HedgesimWarning as HedgesimWarning
    from hedgesim.data.downloads.fred import Fred as Fred
    from hedgesim.data.preview.reading import read_data as read_data
    from hedgesim.instruments.base import Instrument as Instrument
    from hedgesim.instruments.base import Security as Security
    from hedgesim.markets.base import Market as Market
    from hedgesim.pricing.base import Engine as Engine
    from hedgesim.pricing.pricer import Pricer as Pricer
    from hedgesim.reporting.report import Report as Report
    from hedgesim.reporting.report import report as report
    from hedgesim.state.decision import Choice as Choice
    from hedgesim.state.decision import Situation as Situation
    from hedgesim.state.prices import Prices as Prices
    from hedgesim.strategies.base import Positions as Positions
    from hedgesim.strategies.base import Strategy as Strategy
    from hedgesim.strategies.view import View as View
    from hedgesim.studies.generate import generate as generate
    from hedgesim.studies.quote import Quote as Quote
    from hedgesim.studies.result import Result as Result
    from hedgesim.studies.reverse import ReverseStress as ReverseStress
    from hedgesim.studies.storage import load as load
    from hedgesim.workspace import init as init
    from hedgesim.workspace import scenarios as scenarios

_HOMES = {
    "api": ("check", "price", "reverse_stress", "run", "save"),
    "contracts.base": ("Agenda", "Contract", "Policies", "Stage"),
    "instruments.base": ("Instrument", "Security"),
    "markets.base": ("Market",),
    "pricing.base": ("Engine",),
    "pricing.pricer": ("Pricer",),
    "state.prices": ("Prices",),
    "calibration.funds": ("fit_funds",),
    "behaviour.base": ("Behaviour",),
    "calibration.heston": ("fit_heston",),
    "calibration.mortality": ("fit_mortality",),
    "calibration.regimes": ("fit_regimes",),
    "core.errors": ("InputError",),
    "core.notes": ("HedgesimWarning",),
    "data.downloads.fred": ("Fred",),
    "data.preview.reading": ("read_data",),
    "reporting.report": ("Report", "report"),
    "state.decision": ("Choice", "Situation"),
    "strategies.base": ("Positions", "Strategy"),
    "strategies.view": ("View",),
    "studies.generate": ("generate",),
    "studies.quote": ("Quote",),
    "studies.result": ("Result",),
    "studies.reverse": ("ReverseStress",),
    "studies.storage": ("load",),
    "workspace": ("init", "scenarios"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hedgesim.{module}"), name)
    raise AttributeError(f"module 'hedgesim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

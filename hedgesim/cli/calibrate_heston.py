"""`hedgesim calibrate heston`."""

import datetime
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from hedgesim.cli.fits import checked, print_frame, print_toml, records, scenario_table
from hedgesim.cli.output import AsJson, print_json, print_table, showing_notes
from hedgesim.cli.study import Settings, parse_settings
from hedgesim.core.errors import InputError

_FIX = (
    "Hold a parameter, such as reversion=1, or give rate_reversion, rate_volatility, equity_rate"
    " or variance_rate. May be repeated."
)


def _option(text: str, metavar: str = "X", **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, **more)


def heston(
    file: Annotated[Path, typer.Argument(help="An option chain or implied volatilities.")],
    fix: Annotated[list[str] | None, _option(_FIX, "NAME=X")] = None,
    rate: Annotated[float | None, _option("The interest rate. Default: from parity.")] = None,
    dividend_yield: Annotated[float | None, _option("The yield, if parity cannot show it.")] = None,
    as_of: Annotated[datetime.datetime | None, _option("Use this day's quotes.", "DATE")] = None,
    by_forward: Annotated[
        bool, typer.Option("--by-forward", help="Moneyness is the strike over the forward.")
    ] = False,
    shortest_days: Annotated[float, _option("Leave out shorter options.", min=0)] = 25,
    longest_years: Annotated[float | None, _option("Leave out longer options.", min=0)] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Fit Heston-Hull-White to option quotes. --set takes the keys that read the file."""
    from hedgesim.calibration.heston import fit_heston

    with showing_notes() as noted, checked():
        fit = fit_heston(
            {"file": file} | parse_settings(settings),
            fixed=dict(map(_held, fix or [])),
            rate=rate,
            dividend_yield=dividend_yield,
            as_of=as_of.date() if as_of else None,
            by_forward=by_forward,
            shortest_days=shortest_days,
            longest_years=math.inf if longest_years is None else longest_years,
        )
    table, used = scenario_table(fit.model), len(fit.quotes)
    if as_json:
        errors = {"rmse": fit.rmse, "worst": fit.worst, "quotes": used, "left_out": fit.left_out}
        rest = {"expiries": records(fit.expiries), "notes": [note._asdict() for note in noted]}
        print_json({"market": table} | errors | rest)
        return
    shown = fit.expiries.assign(forward=fit.expiries["forward"] * fit.model.spot)
    print_frame("Errors by expiry, in volatility points", shown)
    print_table("Quotes", ("", ""), [("used", used), *fit.left_out.items()])
    remarks = (
        f"The fit misses by {fit.rmse:.2f} volatility points (root mean square), and by"
        f" {fit.worst:.2f} at worst.\nThe quotes reach {fit.expiries['years'].max():.3g} years:"
        " beyond that, the variance and the curve are extrapolated.\nThe short rate's reversion,"
        " volatility and correlations are not fitted: set them with --fix."
    )
    print()
    print_toml("market", table, remarks)


def _held(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise InputError(f"--fix takes NAME=NUMBER, such as reversion=1, not {text!r}") from None

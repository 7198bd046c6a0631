"""`hedgesim calibrate`: fit a model to data, and print it as a table for a scenario."""

import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from hedgesim.cli.calibrate_funds import funds
from hedgesim.cli.calibrate_heston import heston
from hedgesim.cli.fits import checked, print_frame, print_toml, records, scenario_table
from hedgesim.cli.output import AsJson, print_json, showing_notes
from hedgesim.cli.study import Settings, parse_settings

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Fit a model to data.")

Iterations = Annotated[int, typer.Option(min=1, metavar="N", help="The most steps of a search.")]
_EMBEDDED = ("illustrative", "dav2004r_male65", "sp500")
_TESTS = (
    "Small p-values reject that the residuals are normal (Jarque-Bera), independent (Ljung-Box)\n"
    "or of steady variance (Ljung-Box of their squares)."
)


def _option(text: str, metavar: str, **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, **more)


def _source(file: str, settings: list[str] | None, **keys: Any) -> dict[str, Any]:
    origin = "embedded" if file in _EMBEDDED and not Path(file).exists() else "file"
    given = {key: value for key, value in keys.items() if value is not None}
    return {origin: file} | given | parse_settings(settings)


def _number_or_word(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


@app.command()
def mortality(
    file: Annotated[str, typer.Argument(help="A life table, or rates or deaths by age and year.")],
    age: Annotated[int, _option("The age at issue.", "AGE", min=0)],
    to_age: Annotated[int | None, _option("The end of the curve. Default: 100.", "AGE")] = None,
    sex: Annotated[str | None, _option("female, male or total.", "SEX")] = None,
    exposures: Annotated[str | None, _option("The exposures to a file of deaths.", "FILE")] = None,
    year: Annotated[int | None, _option("The last year to use, and the curve's.", "YEAR")] = None,
    since: Annotated[int | None, _option("The first year to use.", "YEAR")] = None,
    cohort: Annotated[bool, typer.Option("--cohort", help="Follow a generation.")] = False,
    model: Annotated[list[str] | None, _option("Fit only this. May be repeated.", "NAME")] = None,
    volatility: Annotated[str | None, _option("A share of the force, or curve.", "X")] = None,
    reversion: Annotated[float | None, _option("Fix that of cir_plus_plus.", "X")] = None,
    iterations: Iterations = 1000,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Fit and compare stochastic mortality models. --set takes the keys that read the file."""
    from hedgesim.calibration.mortality import fit_mortality

    with showing_notes() as noted, checked():
        fit = fit_mortality(
            _source(file, settings, sex=sex, exposures=exposures),
            age,
            to_age=to_age,
            year=year,
            since=since,
            cohort=cohort,
            models=model or (),
            volatility=_number_or_word(volatility),
            reversion=reversion,
            iterations=iterations,
        )
    tables = {name: scenario_table(fitted) for name, fitted in fit.models.items()}
    if as_json:
        frames = {"comparison": fit.comparison, "survival": fit.survival, "by_age": fit.by_age}
        document = {"best": fit.best, "models": tables} | {k: records(f) for k, f in frames.items()}
        print_json(document | {"notes": [note._asdict() for note in noted]})
        return
    print_frame(f"Survival from age {age} to {fit.survival.age.iloc[-1]}", fit.comparison)
    if fit.by_age is not None:
        print_frame("ar_arch by age", fit.by_age if model else fit.by_age.iloc[::10])
    others = ", ".join(name for name in tables if name != fit.best)
    choice = f"\nThis has the lowest BIC. Use --model for {others}." if others else ""
    print_toml("mortality", tables[fit.best], f"{_TESTS}\nFor contract.age = {age}.{choice}")


@app.command()
def regimes(
    file: Annotated[str, typer.Argument(help="An index history, or sp500 for the embedded one.")],
    count: Annotated[int, typer.Option("--regimes", metavar="K", min=1, help="How many.")] = 2,
    every: Annotated[str, _option("Use daily, weekly or monthly returns.", "PERIOD")] = "daily",
    start: Annotated[datetime.datetime | None, _option("The first date to use.", "DATE")] = None,
    end: Annotated[datetime.datetime | None, _option("The last date to use.", "DATE")] = None,
    rate: Annotated[float, _option("The interest rate to put in the table.", "X")] = 0.03,
    dividend_yield: Annotated[float, _option("The yield on top of a price index.", "X")] = 0.0,
    iterations: Iterations = 5000,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Fit regimes of drift and volatility to an index. --set takes the keys that read the file."""
    from hedgesim.calibration.regimes import fit_regimes

    with showing_notes() as noted, checked():
        fit = fit_regimes(
            _source(file, settings),
            count,
            rate=rate,
            dividend_yield=dividend_yield,
            every=every,
            start=start.date() if start else None,
            end=end.date() if end else None,
            iterations=iterations,
        )
    table, last = scenario_table(fit.model), fit.chances.index[-1].date()
    if as_json:
        frames = {"regimes": records(fit.regimes), "comparison": records(fit.comparison)}
        print_json({"market": table, "last": last, **frames, "notes": [n._asdict() for n in noted]})
        return
    print_frame("Regimes, a year", fit.regimes)
    print_frame("By number of regimes", fit.comparison)
    remarks = (
        f"{_TESTS}\nThe rates are not fitted: they are --rate. A backtest that starts before"
        f" {last} looks ahead."
    )
    print_toml("market", table, remarks)


app.command()(heston)
app.command()(funds)

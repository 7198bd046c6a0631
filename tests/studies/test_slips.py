"""Slips in typing a scenario, and numbers outside their usual range."""

import pytest

from hedgesim.core import bundled
from hedgesim.core.errors import InputError
from hedgesim.studies.overrides import parse_setting
from hedgesim.studies.plausibility import range_of
from hedgesim.studies.study import load_study

SCENARIO = """[contract]
kind = "variable_annuity"
term = 5
rider_fee = 0.015
maturity_benefit = {}

[market]
model = "black_scholes"
rate = 0.04
volatility = 0.2

[[hedge]]
name = "monthly"
strategy = "delta_rho"
rebalance = "monthly"
"""


@pytest.fixture
def load(tmp_path):
    def load(first_line="", settings=None, encoding="utf-8"):
        path = tmp_path / "study.toml"
        path.write_text(f"# A study\n{first_line}\n{SCENARIO}", encoding)
        return load_study(path, settings)

    return load


def warnings(study):
    return [note.text for note in study.notes if note.level == "warning"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("title = “Five years”", "curly quotes"),
        ("fee = 1.5%  # a year", "write 0.015 for 1.5%"),
        ("x = { cost = 5 bp }", "write 0.0005 for 5bp"),
        (r'file = "data\treasury.csv"', "forward slashes"),
        (r'x = { file = "C:\Users\me\a.csv" }', "forward slashes"),
        ("fee = 0,015", "decimal mark is a point"),
        ("premium = 100,000", "no commas"),
        ("premium = $100", "currency"),
        ("fee = .5", "both sides"),
        ("change = −0.3", "minus sign"),
        ("start = 04/03/2003", "2024-01-31"),
        ("start = 2003-02-30", "no such date"),
        ("lifelong = True", "lower case"),
        ("model = history", "text stands in quotes"),
        ("term: 5", "not a colon"),
        ("term = 5 years", "no unit"),
        ("rider fee = 0.01", "no spaces"),
        ("term =", "no value"),
        ('title = "Five years', "never closed"),
        ("term = 5 // years", "starts with #"),
        ("x = { a = 1,", "same line"),
        ("[stress", "never closed"),
    ],
)
def test_a_slip_is_quoted_and_named(load, line, cause):
    with pytest.raises(InputError) as raised:
        load(line)
    first, quoted = str(raised.value).split("\n")
    assert "study.toml, line 2" in first and cause in first and quoted.strip() == line


def test_an_invisible_space_and_a_repeated_key_are_named(load):
    with pytest.raises(InputError, match="invisible space"):
        load("term\u00a0= 5")
    with pytest.raises(InputError, match=r"line 3.*given twice"):
        load('title = "a"\ntitle = "b"')


def test_sound_backslashes_are_left_alone(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "table.csv").write_text("age,q\n60,0.01")
    for name in (r'"data\\table.csv"', r"'data\table.csv'"):
        study = load(f'mortality = {{ model = "table", file = {name} }}  # "a\\b.csv"')
        assert study.files[0].name == "table.csv"


def test_slips_in_a_setting(load):
    with pytest.raises(InputError, match=r"write 0\.015 for 1\.5%"):
        load(settings=dict([parse_setting("market.rate=1.5%")]))
    with pytest.raises(InputError, match="text stands in quotes"):
        parse_setting("mortality={model=table}")


@pytest.mark.parametrize(("encoding", "guessed"), [("cp1252", 1), ("utf-8-sig", 0), ("utf-16", 0)])
def test_a_guessed_encoding_is_a_warning(load, encoding, guessed):
    study = load('title = "Rente viagère"', encoding=encoding)
    assert study.variants[0].scenario.title == "Rente viagère"
    assert ["guessed to be cp1252" in text for text in warnings(study)] == [True] * guessed


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("contract.rider_fee", 0.9, "for 0.9%, write 0.009"),
        ("contract.rider_fee", 0.00009, "write 0.009"),
        ("contract.term", 120, "for 120 months, write 10"),
        ("contract.maturity_benefit.guarantee", 1.1, "not a share of the premium"),
        ("market.rate", 0.5, "write 0.005"),
        ("market.volatility", 0.04, "write its root, 0.2"),
        ("assumed.market.volatility", 0.04, "write its root, 0.2"),
        ("hedge.monthly.cost", 0.5, "write 0.005"),
        ("hedge.monthly.bond.maturity", 120, "write 10"),
        ("stress.mortality_scale", 110, "write 1.1"),
        ("fund.tracking_error", 0.5, "write 0.005"),
    ],
)
def test_an_unusual_number_draws_one_warning_that_names_the_slip(load, key, value, advice):
    (warning,) = warnings(load(settings={key: value}))
    assert warning.startswith(key.partition(".bond")[0]) and advice in warning


def test_sweeps_and_a_books_products_are_checked(load):
    assert len(warnings(load(settings={"sweep.market.rate": [0.01, 0.5, 0.6]}))) == 2
    (warning,) = warnings(load_study("book", {"book.products.GMDB.death_benefit.rollup": 0.5}))
    assert warning.startswith("book.products.GMDB.death_benefit.rollup = 0.5")


@pytest.mark.parametrize(
    "key",
    [
        "funds.growth.fee",
        "funds.growth.weights.index",
        "funds.growth.tracking_error",
        "market.indices.small.volatility",
        "market.curve.zero.10",
        "market.spread",
        "market.surface.long_run",
        "book.mortality.male.multiplier",
    ],
)
def test_keys_with_names_in_them_have_ranges(key):
    assert range_of(key) is not None


@pytest.mark.parametrize("name", sorted(set(bundled.scenarios()) - {"own-files", "glwb-2020"}))
def test_bundled_scenarios_are_plausible(name):
    assert not warnings(load_study(name))

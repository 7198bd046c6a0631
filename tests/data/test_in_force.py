"""An in-force file's headers are honoured, and its doubtful columns are named."""

import numpy as np
import pytest

from hedgesim.core.errors import InputError
from hedgesim.studies.book.in_force import InForceFile
from hedgesim.studies.book.settings import BookSettings

ROW = {"issue_date": "2020-12-31", "issue_age": 60, "account": 90_000, "guarantee": 100_000}


@pytest.fixture
def read(write):
    def read(*rows, without=(), title="", **keys):
        rows = [{k: v for k, v in (ROW | row).items() if k not in without} for row in rows]
        lines = [title, ",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
        product = {"maturity_benefit": {}, "rider_fee": 0.01, "term": 7}
        settings = BookSettings(file=write("\n".join(lines)), products={"MB": product}, **keys)
        with InForceFile(settings, np.datetime64("2023-12-31")) as file:
            return file.policies(needs_age=True)

    return read


@pytest.mark.parametrize(
    ("header", "cell", "replaces", "field", "expected"),
    [
        ("Term (months)", 120, "", "term", 10),
        ("policy_term_mth", 126, "", "term", 10.5),
        ("termMonths", 120, "", "term", 10),
        ("Term in years", 10, "", "term", 10),
        ("Term (remaining)", 10, "", "term", 13),
        ("matDate", "2046-12-31", "", "term", 26),
        ("Maturity date", "2046-12-30", "", "term", 26),
        ("Maturity date", "31/12/60", "", "term", 40),
        ("Maturity date", "9999-12-31", "", "term", 7),
        ("Account (£000)", 90, "account", "account", 90_000),
        ("Account value ($m)", 0.09, "account", "account", 90_000),
        ("AV kEUR", 90, "account", "account", 90_000),
        ("Account (EUR)", 90_000, "account", "account", 90_000),
        ("Acct Val", 90_000, "account", "account", 90_000),
        ("rider_fee_bps", 90, "", "rider_fee", 0.009),
        ("Rider fee (% per month)", 0.075, "", "rider_fee", 0.009),
        ("Rider fee (% p.a.)", 0.9, "", "rider_fee", 0.009),
        ("Issue age (months)", 725, "issue_age", "age", 725 / 12),
        ("Entry age (next birthday)", 61, "issue_age", "age", 60),
        ("Age (at issue)", 60, "issue_age", "age", 60),
    ],
)
def test_a_header_is_honoured(read, heard, header, cell, replaces, field, expected):
    assert read({header: cell}, without=[replaces])[field][0] == pytest.approx(expected)
    assert f"from {header!r}" in heard.statements and not heard.warnings


def test_a_title_gives_the_scale_of_amounts_but_not_of_counts(read):
    row = {"account": 90, "guarantee": 100, "count": 3}
    policy = read(row, title="Amounts in thousands").iloc[0]
    assert (policy.account, policy.benefit_base, policy["count"]) == (90_000, 100_000, 3)


def test_a_stray_letter_or_title_is_no_unit(read, heard):
    row = {"M&E fee": 0.004, "Guarantee 100%": 100_000, "term": 10}
    columns = {"rider_fee": "M&E fee", "benefit_base": "Guarantee 100%"}
    policy = read(row, without=["guarantee"], title=",,,,,Monthly extract", columns=columns).iloc[0]
    assert (policy.rider_fee, policy.benefit_base, policy.term) == (0.004, 100_000, 10)
    assert not heard.warnings


def test_a_guarantee_as_a_share_is_refused(read):
    with pytest.raises(InputError, match="give it as an amount"):
        read({"Guarantee (% of premium)": 100}, without=["guarantee"])


@pytest.mark.parametrize(
    ("row", "without", "warning"),
    [
        ({"fund": 101}, ["account"], "account is read from column 'fund'"),
        ({"term": 120}, [], "If it is in months"),
        ({"fee": 0.09}, [], "reaches 9.000% a year"),
        ({"Fee (%)": 0.009}, [], "reaches 0.009% a year"),
        ({"Fee (monthly)": 0.001}, [], "multiplied by 12"),
        ({"issue_age": 3}, [], "usual age at issue 3"),
        ({"count": 5e6}, [], "amount of money"),
        ({"term": 10, "maturity_date": "2040-12-31"}, [], "disagree in 1 rows"),
        ({"valuation_date": "2022-12-31"}, [], "says 2022-12-31"),
    ],
)
def test_a_doubtful_column_is_named(read, heard, row, without, warning):
    read(row, without=without)
    assert warning in heard.warnings


def test_a_repeated_policy_is_refused(read):
    with pytest.raises(InputError, match="'P2' repeats an earlier row"):
        read({"policy": "P1"}, {"policy": "P2"}, {"policy": "P2"})


def test_different_rows_with_one_id_are_counted_with_a_warning(read, heard):
    assert len(read({"policy": "P1"}, {"policy": "P1", "account": 80_000})) == 2
    assert "share an id" in heard.warnings and "'P1'" in heard.warnings


def test_like_policies_with_no_ids_are_no_repeats(read, heard):
    assert len(read({}, {})) == 2 and not heard.warnings

import numpy as np
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.mortality.history_files import has_years, load_mortality_history
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import LifeTableSource, MortalityHistorySource, Source

Q = [0.01, 0.02, 0.05]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("age,qx\n65,0.01\n66,0.02\n67,0.05", {}),
        ("AGE\tq(x)\n67+\t0.05\n66\t0.02\n65\t0.01", {}),
        ("Sterbetafel\n\nAlter;qx\n65 Jahre;0,01\n66 Jahre;0,02\n67 Jahre;0,05\nQuelle: Amt", {}),
        ("Âge;Quotient (‰)\n65;10\n66;20\n67;50", {}),
        ("x,1000qx\n65,10\n66,20\n67,50", {}),
        ("Âge;Quotient pour 100 000 survivants\n65;1000\n66;2000\n67;5000", {}),
        (
            "Age,Male,,Female,\n,q a,l b,q,l\n65,0.01,9,1,9\n66,0.02,9,1,9\n67,0.05,9,1,9",
            {"sex": "male"},
        ),
        ("age,q\n65,1%\n66,2%\n67,5%", {}),
        ("age,rate\n65,10\n66,20\n67,50", {"units": "per_mille"}),
        ("Age,qx,lx,ex\n65–66,0.01,9,9\n66–67,0.02,9,9\n67 and over,0.05,9,9", {}),
        ("age;lx\n65;100 000\n66;99 000\n67;97 020\n68;92 169", {}),
        ("age,male,female\n65,0.5,0.01\n66,0.5,0.02\n67,0.5,0.05", {"sex": "female"}),
        ("edad;qx hombres;qx mujeres\n65;0,01;1\n66;0,02;1\n67;0,05;1", {"sex": "male"}),
        ("sex,age,q\nM,65,0.5\nF,65,0.01\nF,66,0.02\nF,67,0.05", {"sex": "female"}),
        (
            "Year,Age,mx,qx\n2019,65,1,0.01\n2019,66,1,0.02\n2019,67,1,0.05\n2020,65,1,1",
            {"year": 2019},
        ),
        ("age,2019,2020\n65,0.01,1\n66,0.02,1\n67,0.05,1", {"year": 2019}),
        (
            """
            ,Males,,,Females,
            age,qx,lx,age,qx,lx
            65,0.5,9,65,0.01,9
            66,0.5,9,66,0.02,9
            67,0.5,9,67,0.05,9""",
            {"sex": "female"},
        ),
    ],
)
def test_plain_life_tables(write, heard, content, keys):
    table = load_life_table(LifeTableSource(file=write(content), **keys))
    assert (table.first_age, table.last_age) == (65, 67)
    assert table.rates(65) == pytest.approx(Q)
    assert not heard.warnings


def test_a_series_by_age_and_central_rates(write):
    assert (
        load_life_table(
            LifeTableSource(frame=pd.Series(Q, range(65, 68)).rename_axis("age"))
        ).rates(66)[0]
        == 0.02
    )
    table = load_life_table(LifeTableSource(file=write("age,mx\n65,0.1\n66,0.2")))
    assert 1 - table.rates(65) == pytest.approx(np.exp([-0.1, -0.2]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx\n65,0.01\n67,0.05", "no rate at age 66"),
        ("age,qx\n65,10\n66,20", "q is 10 at age 65.*`units`"),
        ("age,qx\n65,0.01\n65,0.02\n66,0.02", "age 65 is given again"),
        ("age,qx\n0,0.01\n1-4,0.02\n5-9,0.02", "'1-4' is not a single year of age"),
        ("age,male,female\n65,0.01,0.01\n66,0.02,0.02", "`sex`"),
        ("age,smoker,other\n65,0.01,0.01\n66,0.02,0.02", "`column`"),
    ],
)
def test_doubtful_life_tables(write, content, message):
    with pytest.raises(InputError, match=message):
        load_life_table(LifeTableSource(file=write(content)))


def test_ages_outside_the_table_and_the_multiplier(write):
    table = load_life_table(
        LifeTableSource(file=write("age,q\n65,0.1\n66,0.6\n67,1"), multiplier=0.5)
    )
    assert table.rates(65).tolist() == [0.05, 0.3, 1]
    with pytest.raises(InputError, match="covers ages 65 to 67, not 64"):
        table.rates(64)


def xtbml(*tables, content="Annuitant Mortality"):
    def axis(rates):
        return "<Axis>" + "".join(f'<Y t="{t}">{y}</Y>' for t, y in rates.items()) + "</Axis>"

    parts = []
    for axes, rates in tables:
        names = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in axes)
        nested = isinstance(next(iter(rates.values())), dict)
        rows = [f'<Axis t="{t}">{axis(row)}</Axis>' for t, row in rates.items() if nested]
        values = "".join(rows) or axis(rates)
        parts.append(f"<Table><MetaData>{names}</MetaData><Values>{values}</Values></Table>")
    about = f"<ContentClassification><ContentType>{content}</ContentType></ContentClassification>"
    return f'<?xml version="1.0" encoding="utf-8"?><XTbML>{about}{"".join(parts)}</XTbML>'


SELECT = ["Age", "Duration"], {60: {1: 0.001, 2: 0.002}, 61: {1: 0.003, 2: 0.004}}
ULTIMATE = ["Age"], {62: 0.01, 63: 0.02, 64: 1}
EXPORT = r"""
    Table Name:,"Trial – select, and ultimate",
    Content Type:,Annuitant Mortality,

    Table # ,1,
    "Row, Column (if applicable)->AxisName:",Age,Duration
    Row\Column,1,2
    60,0.001,0.002
    61,0.003,4E-03

    Table # ,2,
    "Row, Column (if applicable)->AxisName:",Age,
    Row\Column,1,
    62,0.01,
    63,0.02,
    64,1,
    """


@pytest.mark.parametrize(
    ("content", "encoding"), [(xtbml(SELECT, ULTIMATE), "utf-16"), (EXPORT, "cp1252")]
)
def test_select_then_ultimate(write, content, encoding):
    path = write(content, encoding=encoding)
    table = load_life_table(LifeTableSource(file=path))
    assert table.rates(60).tolist() == [0.001, 0.002, 0.01, 0.02, 1]
    assert table.rates(61).tolist() == [0.003, 0.004, 0.02, 1]
    with pytest.raises(InputError, match="select = false"):
        table.rates(62)
    assert load_life_table(LifeTableSource(file=path, select=False)).rates(62).tolist() == [
        0.01,
        0.02,
        1,
    ]
    assert read_data(path).at(63) == 0.02


def test_select_rates_by_attained_age(write, heard):
    path = write(xtbml(SELECT, (["Age", "Duration"], ULTIMATE[1])))
    load_life_table(LifeTableSource(file=path))
    assert "`select_by`" in heard.warnings
    table = load_life_table(LifeTableSource(file=path, select_by="attained_age"))
    assert table.rates(60).tolist() == [0.001, 0.004, 0.01, 0.02, 1]


def test_unrelated_tables_are_picked_by_number(write):
    path = write(xtbml(ULTIMATE, (["Age"], {62: 0.5, 63: 1})))
    with pytest.raises(InputError, match="`column`"):
        load_life_table(LifeTableSource(file=path))
    assert load_life_table(LifeTableSource(file=path, column=2)).rates(62).tolist() == [0.5, 1]


def test_improvement_by_age(write):
    scale = write(xtbml((["Age"], {62: 0.1, 63: 0.05}), content="Projection Scale"), "scale")
    keys = {"improvement": scale, "base_year": 2012, "issue_year": 2014}
    table = load_life_table(LifeTableSource(file=write(xtbml(ULTIMATE)), **keys))
    assert table.rates(62) == pytest.approx([0.01 * 0.9**2, 0.02 * 0.95**3, 1])
    with pytest.raises(InputError, match="is an improvement scale"):
        load_life_table(LifeTableSource(file=scale))


@pytest.mark.parametrize(
    "scale",
    [
        xtbml((["Age", "Year"], {62: {2013: 0.1, 2014: 0.02}, 63: {2013: -0.01, 2014: 0.03}})),
        "age,2013,2014\n62,10%,2%\n63,-1%,3%",
        "age,year,rate\n62,2013,0.1\n62,2014,0.02\n63,2013,-0.01\n63,2014,0.03",
    ],
)
def test_improvement_by_age_and_year(write, scale):
    keys = {"improvement": write(scale, "scale"), "base_year": 2012, "issue_year": 2014}
    table = load_life_table(LifeTableSource(file=write(xtbml(ULTIMATE)), **keys))
    assert table.rates(62) == pytest.approx([0.01 * 0.9 * 0.98, 0.02 * 1.01 * 0.97**2, 1])


def by_year(title, scale, years=(2000, 2001)):
    rows = [
        f"  {year}  {age:>8}  {scale * (k + 1):12.6f}  {'.' if k else scale * 3:>10}"
        for year in years
        for k, age in enumerate(("109", "110+"))
    ]
    return "\n".join([title, "", "  Year   Age    Female    Male", *rows])


def test_death_rates_by_year(write):
    path = write(
        by_year("Utopia, Death rates (period 1x1), \tLast modified: 09 juin 2026;  v6", 0.25)
    )
    history = load_mortality_history(MortalityHistorySource(file=path, sex="male"))
    assert (history.ages.tolist(), history.years.tolist()) == ([109, 110], [2000, 2001])
    np.testing.assert_array_equal(history.rates, [[0.75, 0.75], [np.nan, np.nan]])
    assert has_years(Source(file=path)) and not has_years(Source(file=write(xtbml(ULTIMATE), "x")))


def test_deaths_over_exposures(write):
    deaths = write(by_year("", 10), "deaths")
    exposures = write(by_year("Utopia, Exposure to risk", 40, (2001, 2002)), "exposures")
    history = load_mortality_history(
        MortalityHistorySource(file=deaths, exposures=exposures, sex="female")
    )
    assert history.years.tolist() == [2001] and history.rates.tolist() == [[0.25], [0.25]]
    with pytest.raises(InputError, match=r"not rates.*`exposures`"):
        load_mortality_history(MortalityHistorySource(file=deaths, sex="female"))
    with pytest.raises(InputError, match="holds exposures, where deaths are needed"):
        load_mortality_history(
            MortalityHistorySource(file=exposures, exposures=deaths, sex="female")
        )


@pytest.mark.parametrize(
    "content",
    [
        "age,2000,2001\n65,0.01,0.02\n66,0.03,0.04",
        "year,age,deaths,exposure\n2000,65,2,200\n2000,66,6,200\n2001,65,4,200\n2001,66,8,200",
    ],
)
def test_other_shapes_of_history(write, content):
    history = load_mortality_history(MortalityHistorySource(file=write(content)))
    assert history.rates.tolist() == [[0.01, 0.02], [0.03, 0.04]]


def test_cohort_files_are_refused(write):
    with pytest.raises(InputError, match="year of birth"):
        load_mortality_history(
            MortalityHistorySource(file=write(by_year("Utopia, Death rates (cohort 1x1)", 0.1)))
        )

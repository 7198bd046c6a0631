import pytest

import hedgesim
from hedgesim.studies.overrides import parse_setting
from hedgesim.studies.study import load_study
from tests.support import GMMB, REGIMES, delta, scenario

TWO = scenario(hedge=[delta(name="a"), delta(name="b")])


def loaded(table, settings=None):
    return load_study(table, settings).variants[0].scenario


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"market.volatilty": 0.2}, "market: unknown key 'volatilty'; did you mean 'volatility'"),
        ({"market.volatility": -0.2}, "market.volatility should be greater than or equal to 0"),
        ({"market.volatility": 20}, "2% is 0.02"),
        ({"market.volatility": True}, "not true or false"),
        ({"market.rate": float("nan")}, "market.rate should be"),
        ({"market.model": "blackscholes"}, "did you mean 'black_scholes'"),
        ({"contrakt": {}}, "did you mean 'contract'"),
        ({"contract.maturity_benefit.rolup": 0.1}, "contract.maturity_benefit: .* 'rollup'"),
        ({"contract.rider_fee": "fare"}, "contract.rider_fee"),
        ({"hedge.cots": 0.1}, "did you mean 'cost'"),
        ({"hedge.rebalance": "wekly"}, "did you mean 'weekly'"),
        ({"hedge.rebalance": "band"}, "needs the key band"),
        ({"hedge.name": "same"}, "two hedges are called 'same'"),
        ({"hedge.a.name": "unhedged"}, "choose another"),
        ({"hedge.strategy": "nowhere.py:Mine"}, "no file"),
        ({"hedge.5.cost": 0.1}, "only 2"),
        ({"assumed.market.volatilty": 0.1}, "assumed.market: unknown key"),
        ({"sweep.market.rate": []}, "at least one value"),
        ({"sweep.market.rate": [0.01, 5]}, r"\(5\): market.rate"),
        ({"simulation.lives": 0}, "pooled"),
    ],
)
def test_bad_keys_and_values_are_named(settings, words):
    with pytest.raises(hedgesim.InputError, match=words):
        load_study(TWO, settings)


def test_settings_reach_every_hedge_or_one():
    settings = dict(
        map(parse_setting, ["hedge.cost=0.01", "hedge.b.lag=2", "hedge.0.rebalance=daily"])
    )
    hedges = loaded(TWO, settings).hedge
    assert [(h.cost, h.lag, h.rebalance) for h in hedges] == [
        (0.01, 0, "daily"),
        (0.01, 2, "monthly"),
    ]
    assert "cost" not in TWO["hedge"][0]


def test_an_assumed_table_without_a_model_changes_only_its_own_keys():
    table = scenario(GMMB, REGIMES, behaviour={"model": "lapse", "rates": 0.1, "dynamic": True})
    changes = {"assumed.market.rates": [0.02, 0.02], "assumed.behaviour.rates": 0.05}
    study = loaded(table, changes)
    assert (study.market.rates, study.assumed.market.rates) == ([0.04, 0.01], [0.02, 0.02])
    assert study.assumed.market.jumps == REGIMES["jumps"]
    assert study.assumed.behaviour.rates == [0.05]
    assert study.assumed.behaviour.dynamic


def test_price_uses_the_assumptions_and_not_the_world():
    world, assumed = ({key: 0.3} for key in ("market.volatility", "assumed.market.volatility"))
    assert hedgesim.price(scenario(), assumed) == hedgesim.price(scenario(), world)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/q.csv").write_text("age,qx\n60,0.01\n61,0.02\n62,0.03\n")
    text = (
        'title = "Société"\n[contract]\nkind = "variable_annuity"\nrider_fee = 0.01\n'
        "[market]\nmodel = 'black_scholes'\n[mortality]\nmodel = 'table'\nfile = 'data\\q.csv'\n"
    )
    (tmp_path / "s.toml").write_text(text, encoding=encoding, newline="\r\n")
    study = loaded(tmp_path / "s.toml")
    assert (study.title, study.mortality.file.name) == ("Société", "q.csv")

import numpy as np
import pytest

import hedgesim
from hedgesim.behaviour.lapse import Lapse
from hedgesim.contracts.variable_annuity import VariableAnnuity
from tests.support import DAV, GLWB, GMMB, of, run, scenario

CHARGED = GMMB | {"surrender": {"when": "anniversary", "charges": [0.05, 0.03]}}


def lapse_rates(behaviour, year, accounts, contract=CHARGED):
    rules = VariableAnnuity(**contract).rules()
    holding = rules.at_issue(len(accounts))._replace(time=year, account=np.array(accounts, float))
    return list(behaviour.decide(rules.situation(holding, 1.0, None)).surrender)


def test_the_dynamic_multiplier_and_the_shock():
    behaviour = Lapse(rates=[0.02, 0.1], dynamic=True, shock=0.3)
    accounts = [100, 100 / 1.3, 40]
    assert lapse_rates(behaviour, 1.0, accounts) == pytest.approx([0.02, 0.015, 0.01])
    assert lapse_rates(behaviour, 3.0, accounts) == pytest.approx([0.3, 0.225, 0.15])
    assert lapse_rates(behaviour, 7.0, accounts) == pytest.approx([0.1, 0.075, 0.05])


def test_the_standard_table_of_vm21():
    behaviour = Lapse(rates="vm21", discount_rate=0)
    accounts = [400, 250, 140, 50]  # 150 / account is 38%, 60%, 107% and 300%
    assert lapse_rates(behaviour, 2.0, accounts) == pytest.approx([0.04, 0.03, 0.025, 0.025])
    assert lapse_rates(behaviour, 3.0, accounts) == pytest.approx([0.25, 0.18, 0.08, 0.04])
    assert lapse_rates(behaviour, 4.0, accounts) == pytest.approx([0.15, 0.1, 0.045, 0.02])
    withdrawing = CHARGED | {"maturity_benefit": None, "withdrawal_benefit": {"rate": 0.1}}
    assert lapse_rates(behaviour, 4.0, [100, 0], withdrawing) == pytest.approx([0.06, 0])


def test_scaled_lapses_reach_the_world_but_not_the_hedger():
    table = scenario(CHARGED, behaviour={"model": "lapse", "rates": 0.05}, paths=1)
    plain, scaled = (run(table, {"stress.lapse_scale": s}).ledger for s in (1, 2))
    assert scaled.in_force[scaled.time == 3].item() == pytest.approx(0.9**3)
    assert scaled.liability[0] == plain.liability[0]


def test_a_mixture_is_the_weighted_sum_of_its_groups():
    parts = [{"model": "barrier", "barrier": 1.2}, {"model": "lapse", "rates": 0.1}]
    groups = [parts[0] | {"share": 0.25}, parts[1] | {"share": 0.75}]
    first, second, mixed = (
        of(run(scenario(CHARGED, behaviour=behaviour, paths=50)).paths, "unhedged").pnl
        for behaviour in (*parts, {"model": "mixture", "groups": groups})
    )
    assert mixed.to_numpy() == pytest.approx(0.25 * first + 0.75 * second)


def test_a_plug_in_from_a_file_is_priced_and_run_like_a_built_in(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from hedgesim import Behaviour, Choice\n"
        "class Leave(Behaviour):\n"
        "    above: float\n"
        "    def choose(self, situation):\n"
        "        return Choice(surrender=situation.account >= self.above * situation.guarantee)\n"
    )
    mine, built_in = (
        run(scenario(CHARGED, behaviour=behaviour, paths=50))
        for behaviour in (
            {"model": f"{tmp_path}/mine.py:Leave", "above": 1.2},
            {"model": "barrier", "barrier": 1.2},
        )
    )
    assert mine.paths.equals(built_in.paths)
    assert mine.ledger.liability.equals(built_in.ledger.liability)


def test_a_plug_in_that_returns_nan_is_named():
    class Broken:
        def choose(self, situation):
            return hedgesim.Choice(surrender=np.nan)

    with pytest.raises(hedgesim.InputError, match="Broken returned a surrender"):
        run(scenario(CHARGED, behaviour=Broken()))


def test_the_map_of_actions_withdraws_in_the_money_and_surrenders_out_of_it():
    table = scenario(GLWB, mortality=DAV, behaviour="optimal", paths=20)
    actions = run(table).tables["optimal_actions"].set_index(["time", "moneyness"]).action
    assert (actions[10, 0.25], actions[10, 2.0]) == ("withdraw", "surrender")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"contract.surrender.charges": [1.2]}, r"surrender.charges.0 should be less .* 1"),
        ({"contract.age": 130}, "130"),
        ({"behaviour": {"model": "lapse", "rates": 0.6}, "stress.lapse_scale": 2}, "120%"),
        ({"behaviour": {"model": "mixture", "groups": [{"share": 0.5}]}}, "add up to 0.5"),
        ({"mortality": "none"}, "lasts for life"),
        (
            {
                "market": {
                    "model": "regime_switching",
                    "rates": [0.03, 0.03],
                    "volatilities": [0.1, 0.2],
                    "intensities": [[0, -1], [1, 0]],
                }
            },
            "intensities.0.1 should be greater",
        ),
    ],
)
def test_impossible_terms_are_refused(settings, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(GLWB, mortality=DAV), settings)

import json
import math
import warnings

import numpy as np
import pytest

import hedgesim
from hedgesim.cli import main
from hedgesim.numerics.crossing import OutOfDomainError, crossing
from tests.support import GMMB, delta, history, of, prices, run, scenario

PUT = GMMB | {"term": 2, "rider_fee": 0.0}
LAPSING = scenario(
    GMMB | {"term": 3, "rider_fee": 0.06, "surrender": {"when": "anniversary"}},
    hedge=[delta("quarterly")],
    behaviour={"model": "lapse", "rates": 0.2},
    simulation={"step": "quarterly"},
)


def reverse(table, settings=None, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        return hedgesim.reverse_stress(table, settings, workers=1, **keys)


@pytest.mark.parametrize("measure", ["mean", "tail05"])
def test_rerunning_at_the_answer_gives_the_named_loss(measure):
    table = scenario(PUT, hedge=[delta("quarterly")], stress={"volatility": {"at": 1}})
    answer = reverse(table, key="stress.volatility.scale", loss=2, measure=measure)
    calm, stressed = (
        of(run(table, {answer.key: value}).summary)[measure][0] for value in (1, answer.value)
    )
    assert calm - stressed == pytest.approx(2, rel=1e-4)
    assert len(answer.trials) <= 7
    assert "with the hedge 'hedged'" in answer.measured


def test_the_margin_is_used_up_where_the_mean_pnl_is_zero():
    table = scenario(PUT | {"rider_fee": 0.15}, stress={"equity": {"at": 0}})
    answer = reverse(table, key="stress.equity.change", loss=0, against="break_even")
    assert answer.unstressed_pnl > 1
    assert run(table, {answer.key: answer.value}).paths.pnl.mean() == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_the_answer_and_its_error_match_the_formula_and_the_spread_over_seeds():
    table = scenario(PUT, paths=400, simulation={"step": "annual"}, stress={"equity": {"at": 0}})
    owed = [
        hedgesim.price(scenario(PUT | {"premium": s, "maturity_benefit": {"guarantee": 100}}))
        for s in (100, 70)
    ]
    loss = owed[1].net_liability - owed[0].net_liability
    answers = [
        reverse(table, {"simulation.seed": seed}, key="stress.equity.change", loss=loss)
        for seed in range(40)
    ]
    values, error = [a.value for a in answers], np.mean([a.standard_error for a in answers])
    assert abs(np.mean(values) + 0.3) < 3 * error / 40**0.5
    assert np.std(values, ddof=1) == pytest.approx(error, rel=0.3)


@pytest.mark.slow
def test_the_bundled_rider_breaks_even_at_its_answer():
    few = {"simulation.paths": 128, "engine.refinement": -1}
    answer = reverse("glwb-today", few)
    assert 0 < answer.value < 1
    rerun = of(run("glwb-today", few | {answer.key: answer.value}).paths, answer.hedge)
    assert abs(rerun.pnl.mean()) < 1e-4 * answer.unstressed_pnl


def test_history_has_no_sampling_error():
    table = scenario(PUT | {"term": 0.25}, history(prices()), stress={"equity": {"at": 0.1}})
    answer = reverse(table, key="stress.equity.change", loss=30)
    level = run(table, {answer.key: 0}).paths["index"][0] / prices()["2010-01-04"]
    claim = 100 * max(1 - level, 0) + 30 * math.exp(0.03 * 0.25)
    assert answer.value == pytest.approx((1 - claim / 100) / level - 1, abs=1e-3)
    assert answer.standard_error is None


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (LAPSING, {"loss": 500}, "no value of stress.lapse_scale from 0 to 5 .* is refused.*%"),
        (LAPSING, {"loss": 500, "between": (0.5, 2)}, "from 0.5 to 2 reaches a loss of 500"),
        (LAPSING, {"loss": -500, "against": "break_even"}, "already .* with no stress"),
        (LAPSING, {"loss": -1}, "positive amount"),
        (LAPSING, {"loss": None}, "loss is missing"),
        (LAPSING, {"key": None, "loss": None}, "name a stress key and a loss"),
        (LAPSING, {"key": "market.rate"}, "not the size of a stress"),
        (LAPSING, {"key": "stress.lapses_scale"}, "unknown key 'lapses_scale'"),
        (LAPSING, {"key": "stress.equity.change"}, "stress.equity.at is missing"),
        (LAPSING, {"hedge": "hedge"}, "no hedge 'hedge'.*hedged"),
        (
            scenario(PUT, stress={"rates": {"at": 1, "shift": {"2": 0.01, "10": 0}}}),
            {"key": "stress.rates.shift"},
            "is a table, .* name stress.rates.shift.2 or stress.rates.shift.10",
        ),
        (scenario(PUT), {}, "needs a behaviour with lapse rates"),
    ],
)
def test_a_question_with_no_answer_is_refused(table, keys, words):
    with pytest.raises(hedgesim.InputError, match=words):
        reverse(table, **{"key": "stress.lapse_scale", "loss": 1} | keys)


def test_the_command_reads_the_question_from_the_file_and_its_flags(tmp_path, capsys):
    (path := tmp_path / "put.toml").write_text(
        'contract = { kind = "variable_annuity", term = 1, rider_fee = 0, maturity_benefit = {} }\n'
        'market = { model = "black_scholes", rate = 0.03, volatility = 0.2 }\n'
        "simulation.paths = 100\nstress.rates.at = 0\n"
        'reverse = { key = "stress.rates.shift", loss = 1 }\n'
    )

    def printed(*flags):
        with pytest.raises(SystemExit, match="0"):
            main(["reverse", str(path), "--workers", "1", *flags])
        return capsys.readouterr().out

    answer = json.loads(printed("--json", "--loss", "0.5", "--between", "-0.05", "0"))
    assert answer["loss"] == pytest.approx(0.5, rel=1e-4)
    assert answer["trials"][0] == {"value": 0, "pnl": answer["unstressed_pnl"], "loss": 0}
    assert "A loss of 1 is reached at stress.rates.shift = -0.0" in printed()


def test_the_search_tries_the_other_side_and_stops_short_of_a_refusal():
    def f(x):
        if x > 3:
            raise OutOfDomainError
        return -8 - 0.1 * x if x < 0 else x**2 - 8

    assert crossing(f, 0, -1, 10) == pytest.approx(8**0.5, rel=1e-4)
    assert crossing(lambda x: f(x) - 2, 0, -1, 10) is None

import numpy as np
import pytest
from networks import EXCHANGER, FLOWS, equations, flowsheet, plant, solved

from plantwatch.balances.suspects import find_suspects, sentences

TRUE = np.array([100.0, 64, 36, 64, 36, 100])


def noisy(rows, seed=0):
    return TRUE + np.random.default_rng(seed).normal(size=(rows, 6))


@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_sound_meters_fail_at_the_stated_rate(alpha):
    result = solved(plant(EXCHANGER, FLOWS), noisy(20_000), alpha=alpha)
    assert result.rejected.mean() == pytest.approx(alpha, rel=0.2)
    assert 0 < len(result.errors) / len(result) < alpha
    assert find_suspects(result) == []


@pytest.mark.parametrize("method", ["eliminate", "compensate"])
@pytest.mark.parametrize("biases", [{"F3": 8}, {"F1": -12, "F5": 9}])
def test_biases_are_named_and_sized(method, biases):
    readings = noisy(400) + [biases.get(name, 0) for name in FLOWS]
    result = solved(plant(EXCHANGER, FLOWS), readings, gross_errors=method)
    right = [line for line, named in enumerate(result.suspects) if set(named) == set(biases)]
    assert len(right) > 0.7 * len(result)
    for name, bias in biases.items():
        sizes = [e.biases[0] for line in right for e in result.errors[line] if e.meters == (name,)]
        assert np.mean(sizes) == pytest.approx(bias, rel=0.2)
    assert np.abs(result.values[right] @ [1, -1, -1, 0, 0, 0]).max() < 1e-9


def test_elimination_is_the_same_as_a_missing_reading():
    network, row = plant(EXCHANGER, FLOWS), TRUE + np.array([0.3, 20, 0, -0.5, 1, 0])
    found, left_out = solved(network, [row]), solved(network, [np.where(row == 84, np.nan, row)])
    np.testing.assert_allclose([found.values, found.sds], [left_out.values, left_out.sds])
    assert found.chi2 == solved(network, [row], gross_errors="none").chi2 > 100 * left_out.chi2


def test_the_measurement_test_is_the_root_of_the_fall_in_chi2():
    incidence, flows, _ = flowsheet(random := np.random.default_rng(1), 6)
    network = plant(equations(incidence), [f"F{k}" for k in range(len(flows))])
    inner = int(np.flatnonzero(np.abs(incidence).sum(axis=0) == 2)[1])
    rows = np.tile(flows + 0.5 * random.normal(size=len(flows)), (2, 1))
    rows[:, inner] += [15, np.nan]
    result = solved(network, rows)
    assert result.errors[0][0].test == pytest.approx(np.sqrt(result.chi2[0] - result.chi2[1]))


def test_meters_that_cannot_be_told_apart_are_a_group():
    network = plant(["A + B = C", "C = D", "D = E"], list("ABCDE"))
    assert network.classify().groups == (("A", "B"),)
    result = solved(network, [[70, 50, 100, 100, 100]])
    (error,) = result.errors[0]
    assert set(error.meters) == {"A", "B"} and error.biases == pytest.approx((20, 20))
    assert result["A"][0] == pytest.approx(60, abs=0.1) and result["A_sd"][0] > 10
    assert "cannot be told apart" in result.to_polars()["findings"][0]


def test_a_meter_that_reads_zero_is_blamed_before_its_twins():
    result = solved(plant(["A + B = C"], dict.fromkeys("ABC", "2%")), [[70, 0, 100]])
    assert result.suspects == [("B",)] and result["B"][0] == pytest.approx(30)


def test_a_concentration_meter_in_a_bilinear_plant():
    balances = ["F1 + F2 = F3", "F1*C1 + F2*C2 = F3*C3", "F3 = F4", "F3*C3 = F4*C4"]
    truth = {"F1": 60, "F2": 40, "F3": 100, "F4": 100, "C1": 5, "C2": 1, "C3": 3.4, "C4": 3.4}
    result = solved(plant(balances, dict.fromkeys(truth, "1%")), {**truth, "C3": 4.4})
    assert result.suspects == [("C3",)] and result.errors[0][0].biases == pytest.approx((1,))


def test_suspects_tell_a_lasting_bias_from_spikes():
    readings = noisy(3000)
    readings[2000:2600, 1] += 9
    for column in (0, 2, 3, 4):
        readings[100 + column :: 700, column] += 30
    result = solved(plant(EXCHANGER, FLOWS), readings)
    lasting, passing = sentences(result, find_suspects(result))
    assert lasting.startswith("F2 reads 9") and "from row 2000 to row 2599" in lasting
    assert passing.startswith("Now and then") and "F5" in passing


@pytest.mark.parametrize("method", ["eliminate", "compensate"])
def test_any_two_of_a_loop_of_three_are_one_group(method):
    truth = {"S": 100, "A": 60, "B": 40, "C": 35, "D": 25, "E": 65, "R": 100}
    network = plant(["S = A + B", "A = C + D", "B + D = E", "C + E = R"], list(truth))
    result = solved(network, {**truth, "A": 80, "B": 31}, gross_errors=method)
    (error,) = result.errors[0]
    assert (sorted(error.meters), error.faulty) == (["A", "B", "D"], 2)
    assert (np.abs(result.values[0] - list(truth.values())) < 2 * result.sds[0]).all()
    assert result.to_polars()["findings"][0].startswith("2 of ")

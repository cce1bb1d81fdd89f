import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import surto

from distributions import ALARM, Z, alike, fit, has_mean, has_sd
from scenarios import builtin, own, run_algorithm

OUTCOMES = ("final_size", "duration", "peak", "peak_time")


@pytest.mark.slow
def test_rio_has_the_exact_probability_and_size_and_the_peak_day_of_ssa():
    step_control = surto.simulate("covid-rio", runs=40_000, seed=1, method="tau", keep="outcomes").data
    exact = surto.simulate("covid-rio", runs=16_000, seed=2, keep="outcomes").data
    assert has_mean(step_control.major, 0.64664306)
    assert float(step_control.final_size[step_control.major].mean()) == pytest.approx(16_108_178.75, rel=1e-3)
    # The difference has a standard error of 0.12 days.
    assert abs(step_control.peak_time[step_control.major].mean() - exact.peak_time[exact.major].mean()) < 0.5


# The manual's bounds on the relative error of a mean, for each factor of e by which a count changes.
PLAIN_DRIFT, STRUCTURED_DRIFT = 1e-6, 5e-5
# Within a leap, the Runge-Kutta method's interpolating cubic is off by up to 0.015·tolerance⁴ in decay.
WITHIN_A_LEAP = 0.015 * 0.1**4


def follows(counts, means, drift):
    """Whether counts[run, time] have these means, within the sampling error and the drift so far."""
    foldings = np.cumsum(np.abs(np.diff(np.log(means), prepend=np.log(means[0]))))
    noise = stats.norm.isf(ALARM / 2 / len(means)) * stats.sem(counts)
    return bool(
        (np.abs(counts.mean(axis=0) - means) <= noise + (drift * foldings + WITHIN_A_LEAP) * means).all()
    )


def large(transitions, initial, end, step, in_groups, **parameters):
    """Return the counts after the start, from the plain engine or from that for groups and patches."""
    scenario = own(transitions, initial, end, step, **parameters)
    if in_groups:
        halves = {f"initial.{name}": [count / 2] * 2 for name, count in initial.items()}
        scenario = scenario.replace({"groups.labels": ["a", "b"]} | halves)
    data = surto.simulate(scenario, runs=300, seed=1, method="tau").data.isel(time=slice(1, None))
    counts = data[list(initial)].astype(float)
    return counts.sum("group") if in_groups else counts


both_engines = pytest.mark.parametrize(
    ("in_groups", "drift"), [(False, PLAIN_DRIFT), (True, STRUCTURED_DRIFT)]
)


@both_engines
def test_decay_over_five_mean_lifetimes_leaves_the_exact_mean(in_groups, drift):
    """The mean is 8e9·exp(−5). The midpoint rule would leave 0.9% more."""
    left = large(["I -> R: gamma * I"], {"I": 8e9, "R": 0}, 50, 50, in_groups, gamma=0.1).I.values[:, 0]
    assert abs(left.mean() - 53_903_576) < 5 * drift * 53_903_576 + Z * stats.sem(left)


@both_engines
def test_decay_has_its_exact_mean_at_output_times_closer_than_a_leap(in_groups, drift):
    left = large(["I -> R: gamma * I"], {"I": 8e9, "R": 0}, 50, 0.4, in_groups, gamma=0.1).I
    means = 8e9 * np.exp(-0.1 * left.time.values)
    assert follows(left.values, means, drift) and not follows(left.values, 1.0005 * means, drift)


@both_engines
def test_growth_has_its_exact_mean(in_groups, drift):
    counts = large(["I -> 2 I: b * I"], {"I": 1e8}, 50, 2.5, in_groups, b=0.1).I
    assert follows(counts.values, 1e8 * np.exp(0.1 * counts.time.values), drift)


def test_the_spread_of_growth_is_too_small_by_half_the_tolerance():
    """Those born within a leap add no variance in it, which takes a factor exp(−tolerance) off the whole."""
    counts = run_algorithm(
        own(["I -> 2 I: b * I"], {"I": 10**5}, 20, 20, b=0.1), "tau", 40_000, seed=1
    ).paths[0, :, -1]
    assert has_sd(counts, np.exp(-0.05) * np.sqrt(1e5 * np.exp(2) * np.expm1(2)))


@both_engines
def test_a_chain_of_stages_has_poisson_means(in_groups, drift):
    stages = ["A -> B: k * A", "B -> C: k * B", "C -> : k * C"]
    counts = large(stages, {"A": 8e9, "B": 0, "C": 0}, 60, 2.5, in_groups, k=0.2)
    for passed, name in enumerate("ABC"):
        means = 8e9 * stats.poisson.pmf(passed, 0.2 * counts.time.values)
        assert follows(counts[name].values, means, drift), name


@both_engines
def test_a_seasonal_seir_epidemic_of_billions_follows_its_equations_into_the_tail(in_groups, drift):
    def equations(t, x):
        infections = 0.6 * (1 + 0.3 * np.cos(t / 10)) * x[0] * x[2] / x.sum()
        return -np.diff([0, infections, 0.5 * x[1], 0.2 * x[2], 0])

    infection = "S -> E: 0.6 * (1 + 0.3 * cos(t / 10)) * S * I / N"
    initial = {"S": 8e9, "E": 1e8, "I": 1e8, "R": 0}
    counts = large([infection, "E -> I: 0.5 * E", "I -> R: 0.2 * I"], initial, 80, 2.5, in_groups)
    means = solve_ivp(equations, (0, 80), list(initial.values()), t_eval=counts.time.values, rtol=1e-11).y
    assert follows(counts.I.values, means[2], drift)


def test_migration_between_patches_has_its_exact_mean():
    patches = {"labels": ["a", "b"], "mobility": [[0, 1], [1, 0]], "migration": {"rate": 0.05}}
    scenario = own(["I -> R: gamma * I"], {"I": 1, "R": 0}, 30, 2.5, gamma=0.1)
    scenario = scenario.replace({"patches": patches, "initial.I": [6e9, 2e9]})
    counts = surto.simulate(scenario, runs=300, seed=1, method="tau").data.I.sel(patch="a")
    remaining = np.exp(-0.1 * counts.time.values)
    assert follows(counts.values.astype(float), remaining * (4e9 + 2e9 * remaining), STRUCTURED_DRIFT)


def test_the_peak_is_looked_for_within_a_step():
    """At rest, a step's ends alone would give too low a peak."""
    resting = builtin("sis", {"S": 5000, "I": 5000}, 1, beta=2, gamma=1)
    step_control, exact = (
        run_algorithm(resting, "tau", 4000, seed=1).peak,
        run_algorithm(resting, "lanes", 4000, seed=2).peak,
    )
    assert has_mean(step_control, exact.mean(), stats.sem(exact))


def test_small_counts_take_exact_events():
    small = builtin("sir", {"S": 76, "I": 4}, 40, beta=1.5, gamma=0.5)
    step_control, exact = (
        run_algorithm(small, "tau", 50_000, seed=1),
        run_algorithm(small, "direct", 50_000, seed=2),
    )
    assert min(alike(getattr(step_control, name), getattr(exact, name)) for name in OUTCOMES) > ALARM / 4


def reed_frost(steps, dt, beta, gamma, people=40):
    """The probabilities [S, I] of the Euler-multinomial chain."""
    p, counts = np.zeros((people + 1,) * 2), np.arange(people + 1)
    p[people - 4, 4] = 1
    for _ in range(steps):
        before, p = p, np.zeros_like(p)
        for s, i in zip(*np.nonzero(before), strict=True):
            staying = stats.binom.pmf(counts[: i + 1], i, np.exp(-gamma * dt))
            for new, probability in enumerate(
                stats.binom.pmf(counts[: s + 1], s, -np.expm1(-beta * i / people * dt))
            ):
                p[s - new, new : new + i + 1] += before[s, i] * probability * staying
    return p


def test_a_fixed_step_is_the_euler_multinomial_chain_and_a_rate_2_percent_off_is_not():
    distribution = reed_frost(4, 0.5, 1.5, 0.5)

    def least(beta):
        runs = run_algorithm(
            builtin("sir", {"S": 36, "I": 4}, 2, beta=beta, gamma=0.5), "tau", 100_000, 1, dt=0.5
        )
        return 2 * min(fit(runs.paths[k, :, -1], distribution.sum(axis=1 - k)) for k in (0, 1))

    assert least(1.5) > ALARM > least(1.53)


def test_a_fixed_step_longer_than_an_infection_takes_gets_a_warning():
    with pytest.warns(UserWarning, match=r"dt = 1 is too large for tau.*about 0\.4"):
        surto.simulate("town", runs=1, method="tau", dt=1)


def test_competing_exits_are_one_multinomial_draw():
    model = own(["A -> B: 3 * A", "A -> C: A"], {"A": 10**9, "B": 0, "C": 0}, 1)
    paths = run_algorithm(model, "tau", 4000, seed=1, dt=1).paths[:, :, -1]
    for counts, probability in zip(
        paths, [np.exp(-4), -0.75 * np.expm1(-4), -0.25 * np.expm1(-4)], strict=True
    ):
        assert has_mean(counts, 1e9 * probability) and has_sd(
            counts, np.sqrt(1e9 * probability * (1 - probability))
        )


@pytest.mark.parametrize("mean", [0.3, 11, 13, 400, 10**7])
def test_births_are_poisson(mean):
    born = run_algorithm(own(["-> A: b"], {"A": 0}, 1, b=mean), "tau", 100_000, seed=1, dt=1).paths[0, :, -1]
    assert has_mean(born, mean) and has_sd(born, np.sqrt(mean))
    assert mean > 1000 or fit(born, stats.poisson.pmf(np.arange(2000), mean)) > ALARM


def test_a_pulse_in_a_rate_is_not_stepped_over():
    pulse = own(["A -> B: 100 * (43.2 <= t < 43.201) * A"], {"A": 10**6, "B": 0}, 100, 50)
    left = run_algorithm(pulse, "tau", 100, seed=1).paths[0, :, -1]
    assert left.mean() == pytest.approx(1e6 * np.exp(-0.1), rel=1e-3)


def test_the_output_step_and_the_threads_do_not_change_a_run():
    town = surto.load("town")
    runs = surto.simulate(town, runs=200, seed=1, method="tau", threads=1).data
    other = surto.simulate(town.replace({"time.step": 7}), runs=300, seed=1, method="tau", threads=3).data
    for name in ("final_size", "duration"):
        assert (runs[name] == other[name]).all()


GREEDY = ["2 A + B -> C: k * A * B", "A -> : drain", "-> B: drain", "B -> A: k * B", "C -> 2 A: k * C * C"]


@settings(max_examples=60)
@given(
    st.tuples(*[st.integers(0, 3000)] * 3),
    st.floats(0, 0.02),
    st.sampled_from([{}, {"tolerance": 0.5}, {"dt": 0.3}, {"dt": 50}]),
)
def test_no_count_goes_negative(counts, k, step_control):
    model = own(GREEDY, dict(zip("ABC", counts, strict=True)), 3, 0.25, k=k, drain=500)
    runs = run_algorithm(model, "tau", 4, seed=1, **step_control)
    assert runs.paths.min() >= 0 and runs.events.min() >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 1}, "'ssa' is exact, and takes no dt"),
        ({"method": "tau", "dt": 1, "tolerance": 0.1}, "not both"),
        ({"method": "tau", "dt": 0}, "above 0"),
        ({"method": "tau", "dt": 1e-12}, "too small"),
        ({"method": "tau", "tolerance": 2}, "up to 0.5"),
        ({"method": "tau", "keep": "events"}, "cannot keep every event"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.simulate("town", **options)


@pytest.mark.parametrize("step_control", [{}, {"dt": 0.5}])
def test_a_negative_rate_is_named(step_control):
    with pytest.raises(surto.SurtoError, match="'infection' is negative"):
        surto.simulate(surto.load("town").replace({"beta": -1}), runs=2, method="tau", **step_control)

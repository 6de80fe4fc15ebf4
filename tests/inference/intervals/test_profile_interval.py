"""The profile interval for an association."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import orthcli
from orthcli.estimation.reml.cell_means import CellMeans
from orthcli.estimation.reml.region import EDGE, Region
from orthcli.inference import average_correlation
from orthcli.inference.intervals import profile_interval
from tests import samples
from tests.oracle.compare import block
from tests.oracle.model import Model
from tests.oracle.restricted import Restricted, shared
from tests.oracle.studies import SMALL, configure, dozen, practices

PROFILE = {"association_interval": "profile"}
LIMITS = ["conf_low", "conf_high"]
DEEP = {"structure": "nested", "within": ["ward", "room"]}


def fitted(config, frame, **inference):
    result = orthcli.fit(config | {"inference": PROFILE | inference}, frame)
    q, gamma = len(block(result, "association")), block(result, "scale")
    scale = (lambda cluster: np.exp(cluster["scale design"] @ gamma)) if len(gamma) > 1 else lambda _: 1
    return result, Restricted(config, frame, q, block(result, "mean"), scale)


@pytest.mark.parametrize(
    ("config", "level"),
    [
        (configure("orth", weights=False), 0.8),
        (configure("prentice", "nested", mean={"link": "probit"}), 0.8),
        (configure("gee", "nested", "gaussian"), 0.9),
        (configure("yan-fine", family="poisson", link="fisher-z"), 0.99),
        (configure("yan-fine", family="gaussian", scale={"formula": "~ arm", "link": "log"}), 0.95),
        (configure("gee", family="quasibinomial", precision_weights="looks"), 0.95),
        (configure("yan-fine", DEEP, "gaussian", weights=False), 0.3),
    ],
    ids=["binary", "nested", "measurements", "counts", "scale model", "precision", "two levels"],
)
def test_each_limit_of_a_correlation_is_where_the_oracles_t_is_critical(config, level):
    result, oracle = fitted(config, dozen(), level=level)
    limits = result.intracluster_correlation[LIMITS].to_numpy()
    assert (limits[:, 0] < oracle.rho).all() and (oracle.rho < limits[:, 1]).all()
    for kind in range(oracle.q)[-2:]:
        assert_allclose([oracle.t_of_kind(kind, limit) for limit in limits[kind]], oracle.critical(level), rtol=2e-5)
    assert abs(block(result, "association", "statistic")[0]) == pytest.approx(oracle.t_of_kind(0, 0), rel=2e-5)


def test_the_sandwich_widens_an_interval_whose_clusters_differ_more_than_the_likelihood_expects():
    frame = practices().assign(level=lambda rows: rows.level + 6 * rows.id.isin([8, 15]))
    result, oracle = fitted(configure("gee", family="gaussian", weights=False), frame)
    assert oracle.ratio([1]) > 1.5
    limits = result.intracluster_correlation[LIMITS].iloc[0]
    assert_allclose([oracle.t_of_kind(0, limit) for limit in limits], oracle.critical(0.95), rtol=2e-5)


@pytest.mark.parametrize("link", ["log-odds-ratio", "kappa"])
def test_a_difference_of_two_kinds_under_a_link_that_is_no_correlation(link):
    config = configure("alr", "nested", link=link)
    result, oracle = fitted(config, dozen(), level=0.8)
    at_fit, beta = Model(config, dozen(), 2), block(result, "mean")

    def average(kind, zeta):
        def sums(cluster):
            is_kind = shared(cluster, config)[1][cluster.pairs] == kind
            return np.array([at_fit.rho(cluster, np.array([*beta, zeta, 0]))[is_kind].sum(), is_kind.sum()])

        return np.divide(*at_fit.total(sums))

    reach = 4 if link == "log-odds-ratio" else 0.9
    zeta = [optimize.brentq(lambda x, k=k: average(k, x) - oracle.rho[k], -reach, reach) for k in (0, 1)]
    slopes = [2e-5 / (average(k, zeta[k] + 1e-5) - average(k, zeta[k] - 1e-5)) for k in (0, 1)]

    def t(difference):
        def on_hypothesis(move):
            return np.array([average(kind, zeta[0] + np.sum(move) + kind * difference) for kind in (0, 1)])

        return oracle.t(np.multiply(slopes, [-1, 1]), on_hypothesis, span=0.2)

    first, added = result.coefficients.iloc[-2], result.coefficients.iloc[-1]
    assert_allclose([t(added.conf_low), t(added.conf_high)], oracle.critical(0.8), rtol=5e-5)
    assert abs(added.statistic) == pytest.approx(t(0), rel=5e-5)
    expected = result.intracluster_correlation[LIMITS].iloc[0]
    assert_allclose([average(0, limit) for limit in first[LIMITS]], expected, atol=1e-7)


def test_the_deviance_is_that_of_lme4():
    """The variances are those of R's lme4 1.1.31: lmer(weight ~ week + (1 | litter/pig)), by REML."""
    frame = samples.data("pigs").eval("litter = pig // 100")
    config = {"cluster": "litter", "mean": {"formula": "weight ~ week", "family": "gaussian"}, "method": "gee"}
    config |= {"association": {"structure": "nested", "within": "pig"}, "inference": PROFILE}
    litter, pig, residual = 8.7896838, 33.025992, 11.366922
    expected = np.array([litter, litter + pig]) / (litter + pig + residual)
    assert_allclose(orthcli.fit(config, frame).estimates.intervals.profile.rho, expected, rtol=1e-5)


def test_the_p_value_is_the_level_at_which_a_limit_reaches_the_value():
    config = configure("orth", "nested", tests=["association:Intercept + association:same(ward) = 2"])
    result = orthcli.fit(config | {"inference": PROFILE}, practices())
    assert set(result.tests.query("block == 'association'").test) == {"wald", "profile"}
    for place, p in result.coefficients.query("block == 'association'").p_value.items():
        at_p = orthcli.fit(config | {"inference": PROFILE | {"level": 1 - p}}, practices())
        assert at_p.coefficients.loc[place, LIMITS].abs().min() < 1e-5
    p = result.written_tests.query("test == 'profile'").p_value.item()
    at_p = orthcli.fit(config | {"inference": PROFILE | {"level": 1 - p}}, practices())
    assert at_p.written_tests.conf_high.iloc[0] == pytest.approx(2, abs=1e-5)


def test_the_correlations_limits_hang_on_neither_the_method_nor_the_link():
    """Twelve clusters of thousands with a risk near 0.6%, where the score statistic turns back."""
    rng = np.random.default_rng(3)
    n = rng.integers(3000, 30000, 12)
    frame = pd.DataFrame({"id": range(12), "n": n, "y": rng.binomial(n, rng.beta(6, 994, 12))})
    config = {"cluster": "id", "mean": {"formula": "y ~ 1", "trials": "n"}, "inference": SMALL}
    results = [orthcli.fit(config | keys, frame) for keys in ({}, {"method": "prentice"}, {"method": "gee"})]
    first, *others = (result.intracluster_correlation[LIMITS].iloc[0] for result in results)
    assert 0 < first.conf_low < 0.001 < first.conf_high < 0.01
    assert_allclose(others, [first, first], rtol=1e-6)
    assert np.isfinite(results[0].coefficients[LIMITS]).all(axis=None)


def test_a_limit_on_the_edge_and_one_that_the_means_do_not_allow():
    """One cluster of 40 keeps ρ above −1/39. A risk of 2% keeps it above about −0.02 too, so ζ has no lower limit."""
    sizes = [40] + [5] * 30
    frame = pd.DataFrame({"id": np.repeat(range(31), sizes), "y": 0})
    frame.loc[[0, 50, 51, 70], "y"] = 1
    result = orthcli.fit(
        {"cluster": "id", "mean": {"formula": "y ~ 1"}, "inference": PROFILE | {"level": 0.999}}, frame
    )
    assert result.intracluster_correlation.conf_low[0] == pytest.approx(-1 / 39, abs=1e-7)
    assert result.coefficients.conf_low.iloc[-1] == -np.inf


def test_two_largest_clusters_with_equal_counts_do_not_pull_the_interval_to_the_edge():
    """Their difference has no variance at ρ = −1/48, and is 0, so the deviance falls without end there."""
    config = {"cluster": "id", "mean": {"formula": "y ~ 1", "trials": "n"}, "method": "alr", "inference": PROFILE}
    tied = pd.DataFrame({"id": range(8), "n": [49, 49, 30, 35, 22, 40, 28, 33], "y": [15, 15, 6, 14, 8, 9, 12, 8]})
    highs = [
        orthcli.fit(config, one).intracluster_correlation.conf_high[0]
        for one in (tied, tied.assign(n=tied.n - (tied.id == 0)))
    ]
    assert 0.03 < highs[0] == pytest.approx(highs[1], rel=0.05)


def test_an_estimate_outside_its_profile_interval_is_explained_and_the_advice_works():
    rng = np.random.default_rng(1)
    site = np.repeat(range(30), [600] + [15] * 29)
    frame = pd.DataFrame({"site": site, "y": rng.normal(size=len(site)) + np.r_[1.1, 0.2 * rng.normal(size=29)][site]})
    config = {"cluster": "site", "mean": {"formula": "y ~ 1", "family": "gaussian"}, "inference": PROFILE}
    assert (
        "method: yan-fine with pair_weights: design-effect"
        in orthcli.fit(config | {"method": "gee"}, frame).warnings[-1]
    )
    mended = orthcli.fit(config | {"method": "yan-fine", "pair_weights": "design-effect"}, frame)
    assert "estimate-outside-profile-interval" not in mended.warning_codes


def test_without_a_fit_of_its_own_there_are_no_limits(monkeypatch):
    monkeypatch.setattr(profile_interval, "restricted_fit", lambda *_: None)
    result = orthcli.fit(configure("alr", inference=PROFILE), dozen())
    assert result.coefficients.iloc[-1][[*LIMITS, "p_value"]].isna().all()
    assert result.intracluster_correlation[LIMITS].isna().all(axis=None)
    assert result.warning_codes[-1] == "profile-limit-not-found"


def test_where_the_pairs_cannot_be_summed_only_the_correlation_has_limits(monkeypatch):
    monkeypatch.setattr(average_correlation, "average_correlations", lambda _, zeta: np.nan * zeta)
    result = orthcli.fit(configure("alr", "nested", inference=PROFILE), dozen())
    assert result.coefficients.iloc[-2:][[*LIMITS, "p_value"]].isna().all(axis=None)
    assert result.intracluster_correlation[LIMITS].notna().all(axis=None)
    assert "profile-limit-not-found" in result.warning_codes


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_region_is_exactly_where_every_matrix_is_positive_definite(seed, levels):
    rng = np.random.default_rng(seed)
    members = [np.append(2, rng.integers(1, 4, 2))] if levels > 1 else []
    members += [np.append(2, rng.integers(1, 4, members[0].sum() - 1))] if levels > 2 else []
    sizes = rng.choice([2, 3, 8, 40], members[-1].sum() if members else 3).astype(float)
    region = Region(CellMeans(sizes, np.zeros((2, len(sizes))), members, np.ones(3), np.zeros((2, 2)), np.zeros(3)))
    groups = [np.arange(len(sizes))]
    for counts in members[::-1]:
        groups.insert(0, np.repeat(np.arange(len(counts)), counts)[groups[0]])

    def least_eigenvalue(rho):
        same = [codes == codes[:, None] for codes in groups]
        return np.linalg.eigvalsh(np.diag((1 - rho[-1]) / sizes) + np.tensordot(np.diff(rho, prepend=0), same, 1))[0]

    for rho in rng.uniform(-0.1, 0.4, (40, levels)):
        x = region.points(rho[None])
        assert np.isfinite(x).all() == (least_eigenvalue(rho) > 0)
        if np.isfinite(x).all():
            assert_allclose(region.correlations(x)[0], rho, atol=1e-9)
            assert 0 < least_eigenvalue(region.correlations(np.array([[EDGE, *x[0, 1:]]]))[0]) < 1e-6


def with_a_surprise(x):
    """A steep covariate, and an event in a row whose covariate is x."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"id": np.repeat(range(150), 12), "half": np.tile([0, 1], 900), "x": rng.normal(size=1800)})
    effects = 0.6 * rng.normal(size=150)[frame.id] + 1.2 * rng.normal(size=300)[2 * frame.id + frame.half]
    frame["y"] = 1 * (rng.logistic(size=1800) < 2 * frame.x - 1 + effects)
    frame.loc[0, ["x", "y"]] = x, 1
    return frame


STEEP = {"cluster": "id", "mean": {"formula": "y ~ x"}, "method": "alr", "inference": PROFILE}


@pytest.mark.parametrize(("x", "codes"), [(0, []), (-4, ["profile-in-doubt"]), (-5.2, ["profile-limit-not-found"])])
def test_a_vast_residual_gets_a_warning_or_leaves_the_limits_empty(x, codes):
    result = orthcli.fit(STEEP, with_a_surprise(x))
    assert result.warning_codes == codes
    assert ("mean squared Pearson residual" in "".join(result.warnings)) == bool(codes)
    assert result.intracluster_correlation[LIMITS].isna().all(axis=None) == (x == -5.2)


def test_a_difference_has_a_finite_limit_though_a_kinds_own_is_infinite():
    result = orthcli.fit(STEEP | {"association": {"structure": "nested", "within": "half"}}, with_a_surprise(-4.5))
    added = result.coefficients.iloc[-1]
    assert -np.inf < added.conf_low < added.estimate < added.conf_high == np.inf
    assert (added.p_value < 0.05) == (added.conf_low > 0)

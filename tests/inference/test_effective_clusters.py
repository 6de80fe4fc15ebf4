"""The warning that few of the clusters decide a parameter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.inference.effective_clusters import information_shares
from tests.oracle.compare import oracle_at
from tests.oracle.studies import EVERY_METHOD, configure, dozen, name, simulate, visits

CODE = "few-effective-clusters"


def said(result):
    return [text for text, code in zip(result.warnings, result.warning_codes, strict=True) if code == CODE]


@pytest.mark.parametrize("config", [*EVERY_METHOD[:4], *EVERY_METHOD[6:8]], ids=name)
def test_the_shares_against_the_oracle(config):
    frame = dozen() if config["method"] == "alr" else visits()
    result = orthcli.fit(config, frame)
    oracle, fit = oracle_at(result, config, frame), result.estimates.fit
    found = information_shares(fit, fit.grouping.fewest)
    for places in oracle.model.blocks(oracle.theta):
        places = places[places < len(result.coefficients)]
        own = oracle.shares[:, places][..., places]
        g = np.linalg.inv(np.tensordot(oracle.weights, own, 1))
        shares = np.einsum("ak,iab,bk->ik", g, own, g) / np.diag(g)
        assert_allclose(found.squares[places], oracle.weights @ shares**2, rtol=1e-6)
        assert_allclose(found.largest[places], shares.max(axis=0), rtol=1e-6)


def sites(largest=3000, family="binomial"):
    """Thirty sites of 40, and one that is larger."""
    rng = np.random.default_rng(2)
    site = np.repeat(["big", *(f"s{number}" for number in range(30))], [largest] + [40] * 30)
    level = pd.factorize(site)[0]
    latent = np.append(0.6, 0.4 * rng.normal(size=30))[level] + rng.normal(size=len(site))
    frame = pd.DataFrame(
        {"site": site, "y": 1 * (latent > 0), "level": latent.round(1), "grade": np.digitize(latent, [0, 1])}
    )
    outcome = {"binomial": "y", "gaussian": "level"}.get(family, "grade")
    return {"cluster": "site", "mean": {"formula": f"{outcome} ~ 1", "family": family}}, frame


def test_a_giant_is_named_with_its_share_of_the_pairs():
    config, frame = sites()
    pairs = np.array([3000 * 2999] + [40 * 39] * 30)
    effective = pairs.sum() ** 2 / (pairs**2).sum()
    assert said(orthcli.fit(config | {"method": "alr"}, frame)) == [
        f'Few of the 31 clusters decide the association\'s "Intercept". Their effective number is {effective:.3g}, and '
        "cluster big alone has 99% of the information. Add pair_weights: design-effect, which counts a large cluster "
        "for less."
    ]


@pytest.mark.parametrize(
    ("family", "keys", "advice", "followed"),
    [
        ("binomial", {"method": "prentice"}, "Add pair_weights", {"method": "prentice"}),
        ("binomial", {"lambda": 0}, "Add pair_weights", {}),
        ("binomial", {"lambda": 1e-9}, "and remove lambda", {}),
        ("binomial", {"method": "lipsitz"}, "Use method: orth with pair_weights", {}),
        ("gaussian", {"method": "gee"}, "Use method: yan-fine with pair_weights", {"method": "yan-fine"}),
    ],
)
def test_the_advice_works(family, keys, advice, followed):
    config, frame = sites(600, family)
    assert advice in said(orthcli.fit(config | keys, frame))[0]
    mended = orthcli.fit(config | followed | {"pair_weights": "design-effect"}, frame)
    assert not [text for text in said(mended) if "association" in text]


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_local_odds_ratios_are_judged_by_their_pairs(family):
    config, frame = sites(400, family)
    config["mean"]["levels"] = [0, 1, 2]
    assert "cluster big alone has 77% of the information" in said(orthcli.fit(config | {"method": "gee"}, frame))[-1]


def test_a_rare_exposure_is_warned_of_however_many_clusters_there_are():
    frame = simulate([3] * 300, range(3), seed=3).assign(arm=lambda rows: 1 * (rows.id <= 8))
    config = configure("alr", weights=False)
    (warning,) = said(orthcli.fit(config, frame))
    assert warning.startswith('Few of the 300 clusters decide the mean\'s "arm". Their effective number is 8.')
    assert warning.endswith("Use inference: {covariance: kauermann-carroll, df: satterthwaite}.")
    mended = orthcli.fit(config | {"inference": {"covariance": "kauermann-carroll", "df": "satterthwaite"}}, frame)
    assert said(mended)[0].endswith("Satterthwaite's degrees of freedom allow for that.")
    assert 6 < mended.coefficients.df[2] < 9


@pytest.mark.parametrize(("exposed", "warns"), [(39, True), (40, False)])
def test_forty_clusters_are_enough_for_the_mean(exposed, warns):
    frame = pd.DataFrame({"id": range(10_000), "y": np.arange(10_000) % 2})
    config = {"cluster": "id", "mean": {"formula": f"y ~ 0 + C(id < {exposed})", "family": "gaussian"}, "method": "gee"}
    assert bool(said(orthcli.fit(config | {"association": {"structure": "independence"}}, frame))) == warns


def test_a_balanced_design_on_either_threshold_draws_no_warning():
    for clusters, groups in ((4, 2), (16, 4)):
        frame = simulate([6] * clusters, range(6), seed=5).assign(arm=lambda rows, groups=groups: rows.id % groups)
        config = configure("gee", "independence", "gaussian", mean={"formula": "level ~ C(arm)"}, weights=False)
        assert not said(orthcli.fit(config, frame))


def test_the_groups_of_a_sandwich_are_counted_in_place_of_the_clusters():
    frame = visits().assign(clinic=lambda rows: np.where(rows.id <= 35, 0, rows.id))
    result = orthcli.fit(configure("alr", weights=False, inference={"sandwich_by": "clinic"}), frame)
    assert "Few of the 18 groups of clinic" in said(result)[0]
    assert "group 0 of clinic alone has" in said(result)[0]

"""New rows are read as the fitted ones were."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from orthcli import InputError
from tests import samples
from tests.oracle.compare import block


def test_new_rows_use_the_fits_coding_and_offset():
    frame = samples.data("epilepsy").assign(arm=lambda rows: rows.progabide.map({0: "placebo", 1: "drug"}))
    result = samples.fit("epilepsy", "seizures ~ ns(age, df=3) + arm + poly(period, 2)", frame, tests=[])
    some = [200, 3]
    assert_allclose(result.predict(frame.iloc[some])["mean"], result.diagnose().observations.fitted[some])
    with pytest.raises(InputError, match=r'"Drug" in row 1 .* never saw. Did you mean "drug"'):
        result.predict(frame.assign(arm="Drug"))


def test_new_rows_need_only_the_columns_of_the_mean():
    result = samples.fit("respiratory", "outcome ~ age", data={"categorical": ["center"]})
    assert len(result.predict(samples.data("respiratory")[["age"]])) == 444
    alone = samples.fit("six_cities", "wheeze ~ 1")
    assert_allclose(alone.predict(samples.data("pigs"))["mean"], special.expit(block(alone, "mean")[0]))


def test_a_new_rows_category_keeps_its_spelling():
    frame = samples.data("six_cities")
    frame["code"] = np.array(["250.1", "250.10", "02", "V10"])[frame.child % 4]
    result = samples.fit("six_cities", "wheeze ~ C(code)", frame)
    for code, mean in result.predict()["mean"].groupby(frame.code).first().items():
        assert_allclose(result.predict(pd.DataFrame({"code": [code]}))["mean"], mean)
    with pytest.raises(InputError, match="never saw"):
        result.predict(pd.DataFrame({"code": ["250.100"]}))


def test_declared_categories_that_are_numbers_match_by_value():
    result = samples.fit("six_cities", "wheeze ~ age", data={"categorical": "age"})
    assert_allclose(result.predict(pd.DataFrame({"age": ["7.0"]}))["mean"], result.predict()["mean"][0])

import pytest

import orthcli
from orthcli import InputError
from tests import samples
from tests.oracle.compare import assert_same_fit
from tests.oracle.studies import configure, visits

BY_FORMULA = configure("alr", "~ lag(time) + same(ward)")


def pair_matrix(frame):
    rows = frame.reset_index(names="row")
    p = rows.merge(rows, on="id", suffixes=("1", "2")).query("row1 < row2").sort_values(["id", "row1", "row2"])
    return p[["id", "time1", "time2"]].assign(one=1, gap=abs(p.time1 - p.time2), ward=1 * (p.ward1 == p.ward2))


IN_ORDER = pair_matrix(visits()).drop(columns=["time1", "time2"])
BY_TIMES = pair_matrix(visits()).sample(frac=1, random_state=1)


@pytest.mark.parametrize("pairs", [IN_ORDER, BY_TIMES], ids=["in order", "by times"])
@pytest.mark.parametrize("formula", [None, "~ gap + ward"])
@pytest.mark.parametrize("frame", [visits(), visits().assign(x=visits().x.where(visits().index % 17 > 0))])
def test_a_pairs_file_equals_the_formula(save, pairs, formula, frame):
    config = configure("alr", {"pairs": str(save("pairs.csv", pairs)), "formula": formula})
    assert_same_fit(orthcli.fit(config, frame), orthcli.fit(BY_FORMULA, frame))


def test_check_writes_a_file_that_fit_reads(orth, save):
    data = save("data.csv", visits())
    orth("check", save("formula.yaml", BY_FORMULA), data, "--pairs", "pairs.csv")
    found = orthcli.fit(save("pairs.yaml", configure("alr", {"pairs": "pairs.csv"})), data)
    assert_same_fit(found, orthcli.fit(BY_FORMULA, data))


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (IN_ORDER.iloc[1:], "5 rows for cluster 1, whose 4 rows of data make 6 pairs"),
        (IN_ORDER.replace({"id": {1: 999}}), 'cluster "999"'),
        (IN_ORDER.assign(gap=IN_ORDER.gap.where(IN_ORDER.id > 1)), '"gap" is missing in row'),
        (BY_TIMES.iloc[1:], "has no row for a pair"),
        (BY_TIMES.iloc[[0, *range(len(BY_TIMES))]], "repeats a pair"),
    ],
)
def test_a_file_that_does_not_match(save, pairs, message):
    with pytest.raises(InputError, match=message):
        orthcli.fit(configure("alr", {"pairs": str(save("pairs.csv", pairs))}), visits())


def test_times_are_guessed_only_where_one_reading_is_possible(save):
    frame = samples.data("respiratory").query("center == 1").assign(id=lambda rows: rows.patient, ward=0)
    pairs = pair_matrix(frame.rename(columns={"visit": "time"})).rename(columns={"time1": "early", "time2": "late"})
    path = str(save("pairs.csv", pairs[["id", "gap", "early", "late"]]))

    def fit(**association):
        return samples.fit("respiratory", "outcome ~ age", frame, cluster="id", association=association)

    guessed = fit(pairs=path, formula="~ gap")
    assert_same_fit(guessed, fit(formula="~ lag(visit)"))
    assert '"early" and "late". That is a guess' in guessed.warnings[0]
    with pytest.raises(InputError, match="could be the times"):
        fit(pairs=path)

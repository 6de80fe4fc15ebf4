"""A real cluster of two worker processes, on the loopback address."""

import os
import signal
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream

import orthcli
from orthcli.execution import dask as connections
from orthcli.execution.progress import Listener, listening
from tests import grades, samples
from tests.data.prepare.wide import VISITS, six_cities_wide
from tests.oracle import studies
from tests.oracle.compare import assert_same_fit, assert_same_numbers
from tests.oracle.incomplete import imputations
from tests.oracle.studies import name, simulate

pytestmark = pytest.mark.xdist_group("dask")

# Dask's watch on itself takes processor time, and no test reads it.
UNMONITORED = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# Each iteration is a round trip. The local fit takes the same steps, so the two must agree wherever they stop.
FEW_ITERATIONS = {"tolerance": 1e-3}
configure = partial(studies.configure, solver=FEW_ITERATIONS)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set(UNMONITORED),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client
        connections.disconnect()


@pytest.fixture(scope="module")
def address(client):
    return client.scheduler.address


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    """Each cluster's rows are scattered over the files. One is empty, one lacks a level, and all have gaps."""
    folder, frame = tmp_path_factory.mktemp("parquet"), simulate([4] * 150 + [1, 2, 3, 5] * 20, range(5), seed=7)
    frame.loc[::41, "x"] = np.nan
    frame["id"] = "p" + frame.id.astype(str)
    part = np.where(frame.role == "father", 1 + frame.index % 2, frame.index % 3)
    for number, rows in frame.groupby(part):
        rows.to_parquet(folder / f"part-{number}.parquet", index=False)
    frame[:0].to_parquet(folder / "part-1-empty.parquet", index=False)
    return folder


@pytest.mark.parametrize(
    "config",
    [
        configure("orth", "~ lag(time) + pair(role)", mean={"formula": "y ~ role + bs(x, df=5) + C(time)"}),
        configure("orth", "unstructured", lambda_="two-parameter", inference={"covariance": "kauermann-carroll"}),
        configure("gee", "nested", "poisson", mean={"formula": "events ~ poly(x, 2)"}),
        configure("yan-fine", "markov", "gaussian", scale={"formula": "~ role", "link": "log"}),
        configure("qls", "familial", "gaussian"),
        configure("gee", "~ lag(time)", "poisson", scale={"fixed": "initial"}),
        configure("gee", mean={"family": "ordinal"}, time=None),
        configure("alr", link="tetrachoric", mean={"penalty": "firth"}),
        configure("yan-fine", precision_weights="looks"),
        configure("orth", "nested", pair_weights="design-effect", inference={"association_interval": "profile"}),
        configure("gee", "ar1", "quasibinomial", mean={"formula": "cbind(events, looks) ~ x"}),
        configure("frailty", "ar1", inference={"covariance": "bootstrap", "replicates": 20}),
    ],
    ids=name,
)
def test_the_single_machine_result(address, directory, config):
    spread, local = orthcli.fit(config, directory, scheduler=address), orthcli.fit(config, directory)
    assert isinstance(spread.design.blocks, connections.ClusterParts)
    assert_same_fit(spread, local, 1e-8)
    assert spread.design.data == local.design.data
    ours, theirs = (result.diagnose("cluster").clusters for result in (spread, local))
    assert ours.cluster.tolist() == theirs.cluster.tolist()
    assert_same_numbers(ours, theirs, 1e-8)


def test_contrasts_and_summaries(address, directory):
    entries = [
        {"compare": name, "scale": "difference", "over": over} for name in ("role", "x") for over in ("grid", "rows")
    ]
    entries.append({"compare": "time", "pairs": "poly"})
    config = configure("gee", mean={"formula": "y ~ role + bs(x, df=5) + C(time, ref=2)"}, contrasts=entries)
    spread, local = (orthcli.fit(config, directory, scheduler=one) for one in (address, None))
    for table in ("contrasts", "means", "collinearity"):
        assert_same_numbers(getattr(spread, table), getattr(local, table), 1e-7)
    assert spread.summary["r_squared"] == pytest.approx(local.summary["r_squared"], rel=1e-8)


def test_groups_that_span_the_partitions(address, directory):
    """Each part numbers its own ids, and only one has the clinic p7."""
    derive = {"clinic": 'ifelse(id == "p7", "p7", role)'}
    inference = {"sandwich_by": ["id", "clinic"], "covariance": "mancl-derouen"}
    config = configure("gee", "independence", weights=False, derive=derive, inference=inference)
    spread, local = (orthcli.fit(config, directory, scheduler=one) for one in (address, None))
    assert_same_fit(spread, local, 1e-8)
    assert spread.summary["n_groups"] == local.summary["n_groups"]


def test_a_subset_on_an_imputed_column(address, tmp_path):
    for number, one in enumerate(imputations(), 1):
        one.assign(imp=number).to_parquet(tmp_path / f"{number}.parquet")
    config = configure("gee", imputation="imp", subset="x > -0.5")
    spread, local = (orthcli.fit(config, tmp_path, scheduler=one) for one in (address, None))
    assert_same_fit(spread, local, 1e-8)
    assert_same_numbers(spread.diagnose().observations, local.diagnose().observations, 1e-8)


def test_a_query_and_marks_by_column(address, directory, save):
    config = configure("gee", "exchangeable", "gaussian")
    marked = config | {"data": {"missing": {"time": [2]}}, "subset": "!is.na(time)"}
    local = orthcli.fit(config | {"subset": "time != 2"}, directory)
    assert_same_fit(orthcli.fit(marked, directory, scheduler=address), local, 1e-8)
    files = {"visits": str(save("visits.csv", "time\n0\n1\n3\n4\n"))}
    queried = config | {"data": {"files": files, "query": "from data semi join visits using (time)"}}
    assert_same_fit(orthcli.fit(queried, directory, scheduler=address), local, 1e-8)


def test_derive_sees_the_whole_file(address, directory):
    """Few clusters have the earliest time, and their rows come from several files."""
    derive = {
        "visit": 'ifelse(id == "p3" & time == 0, -1, time)',
        "turn": "position()",
        "before": "ifelse(is.na(previous(x)), 0, previous(x))",
        "unseen": "cluster_mean(is.na(baseline(time))) * x",
        "band": 'ifelse(id == "p3", "rare", ifelse(cluster_mean(x) > median(x), "high", "low"))',
    }
    config = configure("gee", "exchangeable", "gaussian", time="visit", derive=derive)
    config["mean"]["formula"] = "y ~ turn + before + unseen + band"
    spread, local = orthcli.fit(config, directory, scheduler=address), orthcli.fit(config, directory)
    assert_same_fit(spread, local, 1e-8)
    assert spread.design.data == local.design.data
    with pytest.raises(orthcli.InputError, match="cluster is derived, which does not work with --scheduler"):
        orthcli.fit(
            config | {"derive": {"visit": "time", "copy": "id"}, "cluster": "copy"}, directory, scheduler=address
        )


@pytest.mark.parametrize("second", [int, str])
def test_whole_number_ids_meet_across_files(address, tmp_path, second):
    frame, config = samples.data("six_cities"), samples.config("six_cities", solver=FEW_ITERATIONS)
    frame[::2].to_parquet(tmp_path / "a.parquet")
    frame[1::2].astype({"child": second}).to_parquet(tmp_path / "b.parquet")
    assert_same_fit(orthcli.fit(config, tmp_path, scheduler=address), orthcli.fit(config, frame), 1e-8)


@pytest.mark.parametrize("keys", [{}, {"data": {"categorical": "code"}}], ids=["found", "declared"])
def test_a_category_keeps_its_spelling_in_a_file_where_it_looks_like_a_number(address, tmp_path, keys):
    frame, config = (
        samples.data("six_cities"),
        samples.config("six_cities", "wheeze ~ C(code)", solver=FEW_ITERATIONS) | keys,
    )
    frame["code"] = np.array(["250.1", "250.10", "V10"])[frame.child % 3]
    for code, rows in frame.groupby("code"):
        rows.to_parquet(tmp_path / f"{code}.parquet")
    assert_same_fit(orthcli.fit(config, tmp_path, scheduler=address), orthcli.fit(config, frame), 1e-8)


@pytest.mark.parametrize("command", ["predict", "predict --at arm=0,1", "predict --show pairs", "check --pairs p.csv"])
def test_other_commands_give_the_local_result(orth, save, address, directory, command):
    name, *options = command.split()
    line = (name, save("model.yaml", configure("orth", "~ lag(time)")), directory, *options, "--format", "csv")
    results = []
    for where in ((), ("--scheduler", address)):
        table = orth(*line, *where).table
        results.append(
            pd.read_csv("p.csv").sort_values("id", kind="stable", ignore_index=True) if name == "check" else table
        )
    pd.testing.assert_frame_equal(*results, rtol=1e-8, atol=1e-10)


def test_only_small_results_reach_the_client(address, directory, monkeypatch):
    import cloudpickle

    sizes, original = [], connections.ClusterParts._gather

    def measured(parts, work):
        results = original(parts, work)
        sizes.append(len(cloudpickle.dumps(results)))
        return results

    monkeypatch.setattr(connections.ClusterParts, "_gather", measured)
    orthcli.fit(configure("orth", "nested"), directory, scheduler=address)
    assert len(sizes) > 10
    assert max(sizes) < 6000  # one column of the data is 6,560 bytes


def test_the_commands(orth, save, address, directory):
    config = save("model.yaml", configure("orth", "~ lag(time)"))
    orth("diagnose", config, directory, "--scheduler", address, "--exact", 2, "--no-plots")
    assert len(pd.read_csv("orth-out/clusters.csv")) > 220
    orth("verify")
    ran = orth("fit", config, directory, "--scheduler", address, "--set", "mean.formula=y ~ log(x)", expect=2)
    assert "log(x) is undefined" in ran.err


@pytest.mark.parametrize(
    "command",
    [
        ("batch", samples.ROOT / "configs/studies/batch.yaml", "--set", "mean.formula=wheeze ~ age"),
        ("simulate", samples.ROOT / "configs/papers/three_level.yaml", "--set", "replicates=9"),
        ("fit", *samples.SIX_CITIES, "--set", "inference={covariance: bootstrap, replicates: 20}"),
    ],
    ids=lambda command: command[0],
)
def test_jobs_give_the_local_result(orth, client, address, command):
    with get_task_stream(client) as stream:
        spread = orth(*command, "--format", "csv", "--scheduler", address)
    assert len(stream.data) > 1
    assert spread.out == orth(*command, "--format", "csv", "--threads", 1).out


def test_a_worker_is_killed_during_a_fit(client, address, directory):
    config, killed = configure("orth", "nested"), []

    class Killer(Listener):
        def trace(self, line):
            if line.startswith("Fitting: iteration   2"):
                holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
                killed.append(client.run(os.getpid)[holder])
                os.kill(killed[0], signal.SIGKILL)

    with listening(Killer()):
        survived = orthcli.fit(config, directory, scheduler=address)
    client.wait_for_workers(2)
    assert killed[0] not in client.run(os.getpid).values()
    assert_same_fit(survived, orthcli.fit(config, directory), 1e-8)


@pytest.mark.parametrize("model", grades.MODELS.values(), ids=grades.MODELS)
def test_levels_that_some_files_lack(address, tmp_path, model):
    frame = grades.data().astype({"status": pd.CategoricalDtype(grades.LEVELS, ordered=True)})
    for number, rows in frame.groupby(frame.grade * (frame.patient > 30)):
        rows.to_parquet(tmp_path / f"{number}.parquet", index=False)
    model = model | {"solver": FEW_ITERATIONS}
    config = grades.config(**model | {"mean": model["mean"] | {"levels": None}})
    spread, local = orthcli.fit(config, tmp_path, scheduler=address), grades.fit(**model)
    assert_same_fit(spread, local)
    assert_same_numbers(spread.means_over_time, local.means_over_time)
    assert_same_numbers(*(result.diagnose("cluster").clusters for result in (spread, local)))


def test_a_wide_directory_is_typed_as_a_whole(address, tmp_path):
    wide, data = six_cities_wide()
    data["wide"]["times"] = VISITS
    data["levels"] = {"smoke": [1, 0]}
    file = wide["child"] % 2
    turn = wide["child"] // 2
    # Each file alone would be read otherwise than the whole.
    wide["site"] = np.where(file, "0" + (turn % 2).astype(str), (turn % 2 + 10).astype(str))
    wide["years"] = (turn % 10 + 10 * file).astype(str)
    wide["rooms"] = np.where(file, np.array(["1", "2", "3+"])[turn % 3], (turn % 2 + 1).astype(str))
    wide["grade"] = pd.Categorical(np.where(file * (turn % 5), "low", "high"), ["low", "high"], ordered=True)
    for number, rows in wide.groupby(file):
        rows.assign(grade=rows["grade"].cat.remove_unused_categories()).to_parquet(tmp_path / f"{number}.parquet")
    formula = "wheeze ~ age + smoke + site + years + rooms + grade"
    config = samples.config("six_cities", formula, data=data, solver=FEW_ITERATIONS)
    spread = orthcli.fit(config, tmp_path, scheduler=address)
    local = orthcli.fit(config, tmp_path)
    assert_same_fit(spread, local, 1e-8)
    terms = spread.coefficients["term"].tolist()
    assert terms == local.coefficients["term"].tolist()
    assert {"age[T.Week 12]", "smoke[T.0]", "site[T.11]", "years", "rooms[T.3+]", "grade[T.high]"} <= set(terms)

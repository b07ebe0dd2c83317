"""A real Spark, with two executor processes, reading Parquet."""

import os
import sys

import awkward
import geodp.spark
import interfaces
import pandas as pd
import pytest
from pyspark import TaskContext
from pyspark.sql import SparkSession


@pytest.fixture(scope="module")
def spark():
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
    builder = SparkSession.builder.master("local-cluster[2,1,1024]").config("spark.ui.enabled", "false")
    builder.config("spark.sql.shuffle.partitions", 4).config("spark.sql.adaptive.enabled", "false")
    with builder.getOrCreate() as session:
        yield session


@pytest.fixture
def records(spark, people, tmp_path):
    frame = pd.read_csv(people).sample(frac=1, random_state=1)
    (tmp_path / "parquet").mkdir()
    for part in range(4):
        frame[part::4].to_parquet(tmp_path / f"parquet/{part}.parquet", index=False)
    return spark.read.parquet(str(tmp_path / "parquet"))


@pytest.fixture
def unreadable(spark):
    return spark.range(1).selectExpr("cast(raise_error('a task ran') AS double) AS code")


def test_the_tally_equals_the_commands_even_when_tasks_are_retried(records, people, domain, command, tmp_path):
    command("plan", "marginals:2", "--domain", domain, "--rho", 1, "-o", "plan")
    command("tally", "plan", "--records", people, "-o", "tally")
    failed = str(tmp_path / "failed")

    def fail_once_after_the_rows(batches):
        yield from batches
        if TaskContext.get().attemptNumber() == 0:
            open(failed, "w").close()
            raise RuntimeError("a deliberate failure")

    flaky = records.mapInPandas(fail_once_after_the_rows, records.schema)
    tally = geodp.spark.tally(geodp.Plan((tmp_path / "plan").read_bytes()), flaky)
    assert os.path.exists(failed) and bytes(tally) == (tmp_path / "tally").read_bytes()


@pytest.mark.filterwarnings("error:--total")
def test_tables_match_a_public_total(records, domain):
    windows = geodp.spark.release("windows:50:age", records, domain=domain, rho=1e3, total=2000)
    assert windows.answer[0] + windows.answer[50] == pytest.approx(2000, abs=1e-8)
    assert windows.attrs["guarantee"]["rho"] == 4e3


def test_a_person_is_limited_across_partitions(records, people, domain):
    tripled = records.union(records).union(records)
    total = geodp.spark.release("total", tripled, domain=domain, id_column="id", contributions=2, rho=1e9)
    assert total.answer[0].round() == 2 * pd.read_csv(people).id.nunique()
    assert total.attrs["guarantee"]["contributions"] == 2 and total.attrs["guarantee"]["contributions_enforced"]
    once = geodp.spark.release(
        "total:sex", tripled, domain=domain, id_column="id", contributions=2, per_cell=1, rho=1e9
    )
    assert 2 * once.answer[0].round() == total.answer[0].round() and once.attrs["guarantee"]["per_cell"] == 1


def test_the_driver_draws_timing_safe_noise_or_packs_a_measurement(records, people, domain):
    plan = geodp.plan("total", domain=domain, rho=1e9)
    released = geodp.spark.release(plan, records, timing_safe=True, rho=1e9)
    frame = geodp.measure(geodp.spark.tally(plan, records), packed=True, rho=1e9)
    totals = [released.answer[0].round(), geodp.estimate(plan, frame, rho=1e9).answer[0].round()]
    assert totals == [len(pd.read_csv(people))] * 2 and released.attrs["guarantee"]["distance"] > 0


def test_ids_too_long_for_floats_are_refused(spark):
    def release(ids):
        records = spark.createDataFrame([(each, 0) for each in ids], "id double, x int")
        options = {"id_column": "id", "contributions": 1, "on_invalid": "skip", "rho": 1e9}
        return geodp.spark.release("total:x", records, domain={"x": 1}, **options).answer[0].round()

    assert release([7.0, 7.0, 8.0, None]) == 2
    with pytest.raises(geodp.InputError, match="too long"):
        release([7.0, 2.0**60])


def as_spark(spark, records):
    return spark.createDataFrame(interfaces.as_arrow(records)).repartition(3)


@pytest.mark.parametrize(("kinds", "rule"), [(awkward.KINDS[0], "skip"), (awkward.KINDS[1], "clamp")])
def test_awkward_records_are_read_as_elsewhere_and_one_person_moves_only_the_limit(spark, kinds, rule):
    plan = interfaces.make_plan()
    records = awkward.Records(1, kinds, rule)
    options = interfaces.counting(records)
    here = interfaces.outcome_of(plan, geodp.tally(plan, records=interfaces.as_arrow(records), **options))
    before = interfaces.outcome_of(plan, geodp.spark.tally(plan, as_spark(spark, records), **options))
    assert before[0] == here[0] and (interfaces.counts_in(before[1]) == records.counts).all()
    assert interfaces.without_noise(before[1]) == interfaces.without_noise(here[1])
    records.add_hostile_person()
    after = interfaces.outcome_of(plan, geodp.spark.tally(plan, as_spark(spark, records), **options))
    assert interfaces.moved(before, after) == awkward.LIMIT


def test_binary_ids_are_exact_and_no_value_raises_under_skip(spark):
    records = spark.range(2004, numPartitions=2).selectExpr(
        "unhex(concat('FFFFFFFFFFFF', lpad(hex(if(id < 2000, id % 1000, id)), 4, '0'))) AS `user.id`",
        "if(id = 2000, cast(unhex('FFFE') AS string), 'a') AS word",
        "date_add(date'2026-05-01', if(id = 2001, 3000000, if(id = 2002, 2000000000, 0))) AS day",
        "array(if(id = 2003, 2, 1)) AS list",
        "timestamp'2026-05-01 08:15:00' AS instant",
        "map(1, 2) AS unused",
    )
    domain = {"word": ["a"], "day": ["2026-05-01"], "list": ["[1]"], "instant": ["2026-05-01 08:15:00"]}
    options = {"id_column": "user.id", "on_invalid": "skip", "rho": 1e9}
    assert geodp.spark.release("marginals:4", records, domain=domain, **options).answer.round().tolist() == [1000]


def test_a_timestamp_is_a_moment_whatever_the_sessions_zone(spark):
    domain = {"at": {"from": "2026-05-01", "to": "2026-05-02", "every": "day", "zone": "Asia/Tokyo"}}
    records = spark.range(3).selectExpr("timestamp'2026-05-01 15:00:00Z' AS at")
    spark.conf.set("spark.sql.session.timeZone", "America/Lima")
    try:
        answers = geodp.spark.release("identity:at", records, domain=domain, rho=1e9)
    finally:
        spark.conf.unset("spark.sql.session.timeZone")
    assert answers.answer.round().tolist() == [0, 3]


def test_rows_are_counted_when_no_column_is_used_and_an_invalid_one_is_an_input_error(spark):
    records = spark.range(5, numPartitions=2)
    assert geodp.spark.release("total", records, domain={"id": 4}, rho=1e9).answer.round().tolist() == [5]
    with pytest.raises(geodp.InputError, match="^column 'id': '4' is not.*on_invalid='skip'"):
        geodp.spark.release("total:id", records, domain={"id": 4}, rho=1e9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"domain": {"code": 2}, "id_column": "user"}, "no column 'user'"),
        ({"domain": {"code": ["250.1", "250.10"]}}, "cannot tell the label"),
        ({"domain": {"code": 2}, "projection": "split"}, "split"),
        ({"domain": {"code": 2}, "quantiles": [0.5]}, "needs a CDF"),
    ],
)
def test_the_driver_refuses_what_it_can_before_any_task_runs(unreadable, options, words):
    with pytest.raises(geodp.InputError, match=words):
        geodp.spark.release("identity:code", unreadable, rho=1, **options)


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        (None, geodp.InputError, "no ledger"),
        ({"rho": 2, "protect": "person"}, geodp.BudgetError, "protects people"),
        ({"rho": 2, "neighbours": "replace"}, geodp.BudgetError, "replacing"),
        ({"rho": 0.5}, geodp.ExhaustedError, "too little left"),
    ],
)
def test_a_ledger_refuses_before_any_task_runs(unreadable, tmp_path, terms, error, words):
    if terms:
        geodp.ledger(tmp_path / "ledger", **terms)
    plan = geodp.plan("identity:code", domain={"code": 2}, rho=1)
    with pytest.raises(error, match=words):
        geodp.spark.release(plan, unreadable, ledger=tmp_path / "ledger", rho=1)


def test_the_driver_charges_a_ledger_once_and_a_retry_is_free(records, unreadable, people, domain, tmp_path):
    ledger = tmp_path / "ledger"
    geodp.ledger(ledger, rho=1e9, protect="person")
    options = {"ledger": ledger, "share": "2/3", "id_column": "id", "contributions": 1}
    first = geodp.spark.release("total", records, domain=domain, tag="May", **options)
    assert first.answer[0].round() == pd.read_csv(people).id.nunique() and first.attrs["ledger"]["more_releases"] == 0
    with pytest.warns(UserWarning, match="nothing was charged"):
        assert geodp.spark.release("total", records.limit(1), domain=domain, tag="May", **options).equals(first)
    with pytest.raises(geodp.ExhaustedError):
        geodp.spark.release("total", unreadable, domain={"code": 2}, tag="June", **options | {"id_column": "code"})
    assert [(entry["tag"], entry["cost"]) for entry in geodp.ledger(ledger)["entries"]] == [
        ("May", pytest.approx(2 / 3))
    ]


def test_a_publication_comes_back_by_table_and_a_missed_margin_starts_no_task(records, unreadable, people, domain):
    publication = {"domain": domain, "tables": {"sexes": {"by": ["sex"], "margin": 1}, "all": []}}
    tables = geodp.spark.release(publication, records, rho=1e9, by_table=True)
    assert tables["sexes"].set_index("sex").answer.round().to_dict() == pd.read_csv(people).sex.value_counts().to_dict()
    with pytest.raises(geodp.BudgetError, match="'codes'"):
        geodp.spark.release(
            {"domain": {"code": 2}, "tables": {"codes": {"by": "code", "margin": 1}}}, unreadable, rho=1
        )

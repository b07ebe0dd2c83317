"""TRUSTED: counts a Spark DataFrame on its executors, and draws noise once, on the driver.

The executors need this package too. Install it with the extra `spark`.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, Unpack, overload

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql.functions import col, lit
from pyspark.sql.pandas.types import to_arrow_schema

from . import _arrow, _keywords
from ._c import call, ffi
from ._errors import InputError
from ._options import Options
from ._plan import Plan, with_domain
from ._records import ROW, add_columns, time_columns, used_columns
from ._release import Source, Tables, plan_to_release, release_tally
from ._tally import Tally, rehearse

__all__ = ["release", "tally"]

_COUNTING = ("contributions", "per_cell", "id_column", "on_invalid", "threads")
# The library reads these as they are. Any other type is read as the text that Spark shows for it.
_READ_AS_THEY_ARE = (
    types.NumericType,
    types.StringType,
    types.BinaryType,
    types.BooleanType,
    types.DateType,
    types.TimestampNTZType,
)


class _Tally(_keywords.Counting, _keywords.Saving, total=False):
    pass


class _Release(_keywords.Planning, _keywords.Spending, _keywords.Counting, _keywords.Answering, total=False):
    pass


@dataclasses.dataclass
class _Job:
    """What the executors are sent. A batch has the columns in use, and then `route` and `fault`.

    A task returns a fault in its records, and does not raise it. Spark would retry, and log a private value.
    """

    shared_plan: Any
    counting: dict[str, Any]
    names: list[bytes]

    def _empty(self) -> Tally:
        return Tally._empty(self.shared_plan.value, Options(self.counting))

    def route(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Gives each row a number that is the same for all of its person's, and drops the rows of nobody."""
        router = self._empty()
        for batch in batches:
            routes = np.zeros(batch.num_rows, np.int64)
            faults = batch.column("fault")
            try:
                with _arrow.stream_of_columns(self.names, _columns(batch), batch.num_rows) as stream:
                    call("data_route_arrow", router._handle, stream, ffi.from_buffer("uint64_t[]", routes), len(routes))
            except InputError as error:
                # One row carries the fault to a task that counts.
                routes = (np.arange(batch.num_rows) == 0).astype(np.int64)
                faults = pa.repeat(pa.scalar(str(error), faults.type), batch.num_rows)
            routed = pa.RecordBatch.from_arrays([*batch.columns[:-2], pa.array(routes), faults], schema=batch.schema)
            yield routed if routes.all() else routed.filter(routes != 0)

    def count(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        counted = self._empty()
        has_rows = False
        try:
            for batch in batches:
                if faults := batch.column("fault").drop_null():
                    raise InputError(faults[0].as_py())
                add_columns(counted._handle, self.names, _columns(batch), batch.num_rows)
                has_rows = True
            if has_rows:
                yield _outcome(bytes(counted), None)
        except InputError as error:
            yield _outcome(None, str(error))

    def merge(self, first: bytes | str, second: bytes | str) -> bytes | str:
        """Of tallies, or the text of a fault. The limit holds for the whole frame, so the partitions' do not add."""
        if isinstance(first, str) or isinstance(second, str):
            return first if isinstance(first, str) else second
        both = Tally(self.shared_plan.value, first)
        both._add([second], "shards")
        return bytes(both)


def _columns(batch: pa.RecordBatch) -> list[_arrow.Column]:
    return [_arrow.borrowed(column) for column in batch.columns[:-2]]


def _outcome(saved: bytes | None, fault: str | None) -> pa.RecordBatch:
    return pa.record_batch({"tally": pa.array([saved], pa.binary()), "fault": pa.array([fault], pa.string())})


def _selected(records: DataFrame, places: Iterable[int], times: set[int]) -> DataFrame:
    """Columns go by place, since Spark has rules of its own for dots, letter case and repeats in names."""
    numbered = records.toDF(*(f"c{place}" for place in range(len(records.columns))))

    def readable(place: int) -> Column:
        field = numbered.schema[place]
        # Its text would be the session's clock, with nothing to say which zone that is.
        is_moment = place in times and isinstance(field.dataType, types.TimestampType)
        is_read = is_moment or isinstance(field.dataType, _READ_AS_THEY_ARE)
        return col(field.name) if is_read else col(field.name).cast("string")

    used = [readable(place) for place in places]
    return numbered.select(*used, lit(0).cast("long").alias("route"), lit(None).cast("string").alias("fault"))


def _no_rows(schema: types.StructType) -> pa.RecordBatch:
    """Versions of PySpark differ in how they are told a timestamp's zone, and with no rows it has no bearing."""
    kinds = (field.dataType for field in schema)
    zoneless = (types.TimestampNTZType() if isinstance(kind, types.TimestampType) else kind for kind in kinds)
    fields = types.StructType(list(map(types.StructField, schema.names, zoneless)))
    return pa.RecordBatch.from_pylist([], to_arrow_schema(fields))


def _count(plan: Plan, records: DataFrame, given: Mapping[str, Any]) -> Tally:
    counting = {name: given[name] for name in _COUNTING if name in given}
    total = Tally._empty(plan, Options(counting))
    used = used_columns(total._handle, records.columns)
    names = list(used.values())
    rows = _selected(records, used, time_columns(total._handle, records.columns))
    # Counting no rows lets the library refuse a column's type before any task starts.
    add_columns(total._handle, names, _columns(_no_rows(rows.schema)), 0)

    # Spark gives each task one core.
    job = _Job(records.sparkSession.sparkContext.broadcast(plan), {"threads": 1} | counting, names)
    try:
        if "id_column" in given:
            rows = rows.mapInArrow(job.route, rows.schema).repartition("route")
        outcomes = rows.mapInArrow(job.count, "tally binary, fault string").rdd
        tallies = outcomes.map(lambda row: row.fault or bytes(row.tally))
        zero: bytes | str = bytes(total)
        merged = tallies.treeAggregate(zero, job.merge, job.merge)
    finally:
        job.shared_plan.unpersist()
    if isinstance(merged, str):
        # A row's place in its batch would mean nothing to the reader.
        raise InputError(ROW.sub("", merged))
    return Tally(plan, merged)


def tally(plan: Plan, records: DataFrame, **options: Unpack[_Tally]) -> Tally:
    """Counts the records. With `id_column`, each person's are limited across all partitions.

    Each partition's tally is its task's result, and Spark uses one result for each partition however often it retries.
    """
    given = _keywords.checked(_Tally, options)
    plan = with_domain(plan, given)
    settings = Options(given)
    rehearse("tally", plan, settings)
    counted = _count(plan, records, given)
    counted._run("tally", settings, lambda _: None)
    return counted


@overload
def release(
    source: Source, records: DataFrame, *, by_table: Literal[False] = False, **options: Unpack[_Release]
) -> pd.DataFrame: ...
@overload
def release(source: Source, records: DataFrame, *, by_table: Literal[True], **options: Unpack[_Release]) -> Tables: ...
def release(
    source: Source, records: DataFrame, *, by_table: bool = False, **options: Unpack[_Release]
) -> pd.DataFrame | Tables:
    """Like `geodp.release`, for a Spark DataFrame. The answers come back as pandas frames.

    A `ledger` is a file on the driver. It is checked before any task starts, and charged once, after the last.
    """
    given = _keywords.checked(_Release, options)
    plan, settings = plan_to_release(source, given)
    rehearse("release", plan, settings)
    return release_tally(_count(plan, records, given), settings, by_table)

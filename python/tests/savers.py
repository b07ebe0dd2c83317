"""Saves an Arrow table in each format of records, as its usual writers do. Each takes the table and a path."""

import csv
import gzip
import io

import duckdb
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter


def rows_of(table):
    """With each 32-bit float as the decimal that it stands for."""

    def values(column):
        if column.type != pa.float32():
            return column.to_pylist()
        return [None if text is None else float(text) for text in column.cast(pa.string()).to_pylist()]

    return [table.column_names, *zip(*map(values, table.columns), strict=True)]


def text_of(table, encoding="utf-8", **dialect):
    text = io.StringIO(newline="")
    csv.writer(text, **dialect).writerows(rows_of(table))
    return text.getvalue().encode(encoding)


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def in_pieces(compress, data):
    """As files that were compressed apart and joined, cut anywhere."""
    return b"".join(compress(data[start : start + 1000]) for start in range(0, len(data), 1000))


def zstd_frames(table, path):
    skipped = b"\x50\x2a\x4d\x18\x03\0\0\0abc"
    path.write_bytes(in_pieces(lambda piece: skipped + zstd(piece), text_of(table)))


def _cells(table):
    """A sheet's numbers are floats and its times have no zone, so long ids and instants go in as text."""

    def fits(cell):
        return not (type(cell) is int and cell > 2**53 or getattr(cell, "tzinfo", None))

    return [[cell if fits(cell) else str(cell) for cell in row] for row in rows_of(table)]


def with_openpyxl(table, path):
    book = openpyxl.Workbook()
    for row in _cells(table):
        book.active.append(row)
    book.save(path)


def as_a_report(table, path):
    """Away from the corner, with blank rows, and between a hidden sheet and notes."""
    with xlsxwriter.Workbook(path, {"default_date_format": "d mmm yy h:mm"}) as book:
        hidden, sheet, notes = (book.add_worksheet(name) for name in ["Lists", "People", "Notes"])
        sheet.activate()
        hidden.hide()
        for other in hidden, notes:
            other.write_row(0, 0, table.column_names)
        for place, row in enumerate(_cells(table)):
            sheet.write_row(2 + place + place // 50, 1, row)


def parts(table, path, save):
    """With Spark's litter, an empty part, and another order of columns in each."""
    path.mkdir()
    for place, part in enumerate([table[:100], table[:0], table[100:130], table[130:]]):
        names = table.column_names
        save(part.select(names[place:] + names[:place]), path / f"part-{place}")
        (path / f".part-{place}.crc").write_bytes(b"crc\0")
    (path / "_SUCCESS").touch()


def parquet(**options):
    return lambda table, path: pq.write_table(table, path, **options)


def with_duckdb(options):
    return lambda table, path: duckdb.from_arrow(table).query("given", f"COPY given TO '{path}' ({options})")


def delta_parquet(table, path):
    encodings = {pa.string(): "DELTA_BYTE_ARRAY", pa.int64(): "DELTA_BINARY_PACKED", pa.bool_(): "RLE"}
    chosen = {field.name: encodings.get(field.type, "BYTE_STREAM_SPLIT") for field in table.schema}
    pq.write_table(table, path, use_dictionary=False, column_encoding=chosen, data_page_version="2.0")


SMALL_PAGES = {"data_page_size": 64, "write_batch_size": 7, "dictionary_pagesize_limit": 200, "row_group_size": 150}
SAVERS = {
    "gzip": lambda table, path: path.write_bytes(gzip.compress(text_of(table))),
    "gzip members": lambda table, path: path.write_bytes(in_pieces(gzip.compress, text_of(table))),
    "gzip from Windows": lambda table, path: path.write_bytes(gzip.compress(text_of(table, "utf-16", delimiter="\t"))),
    "zstd from Excel": lambda table, path: path.write_bytes(zstd(text_of(table, "utf-8-sig"))),
    "zstd frames": zstd_frames,
    "Parquet": parquet(),
    "Parquet in small pages": parquet(compression="gzip", write_page_checksum=True, **SMALL_PAGES),
    "Parquet without dictionaries": parquet(compression="lz4", use_dictionary=False, data_page_version="2.0"),
    "Parquet of differences": delta_parquet,
    "Parquet from polars": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "Parquet from DuckDB": with_duckdb("FORMAT parquet, PARQUET_VERSION v2, COMPRESSION uncompressed"),
    "folder of Parquet": lambda table, path: parts(table, path, parquet()),
    "folder of gzip": lambda table, path: parts(table, path, SAVERS["gzip"]),
    "openpyxl": with_openpyxl,
    "xlsxwriter": as_a_report,
}

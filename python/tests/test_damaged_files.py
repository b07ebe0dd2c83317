"""The command on files that are cut short, damaged or made to exhaust it, under a cap on memory."""

import json
import random
import resource
import struct
import subprocess
import zipfile
import zlib

import interfaces
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import savers

MEMORY = 400 << 20
TABLE = pa.table({"x": [row % 4 for row in range(500)], "y": [f"{row % 3}" for row in range(500)]})
FILES = [name for name in savers.SAVERS if "folder" not in name]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "domain").write_text('{"x": 4, "y": 3}')

    def geodp(*words, given=None):
        def cap():
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))

        command = [interfaces.BUILD / "geodp", *words]
        return subprocess.run(command, cwd=tmp_path, input=given, capture_output=True, preexec_fn=cap, timeout=120)

    return geodp


@pytest.fixture
def release(run, tmp_path):
    def of(data, *words, workload="identity:x,identity:y", path="data"):
        (tmp_path / "data").write_bytes(data)
        fixed = "--domain domain --on-invalid skip --threads 2 --method spherical --rho 1e9 --json --quiet".split()
        return run("release", workload, "--records", path, *fixed, *words, given=data if path == "-" else None)

    return of


def saved(name, tmp_path):
    savers.SAVERS[name](TABLE, tmp_path / "whole")
    return (tmp_path / "whole").read_bytes()


def counts(done):
    assert done.returncode == 0, done.stderr
    return [round(answer) for answer in json.loads(done.stdout)["answers"]]


def assert_refused(done, cause=""):
    message = done.stderr.decode()
    assert (done.returncode, done.stdout, message.count("\n")) == (2, b"", 1), message
    assert "data" in message and cause in message


@pytest.mark.parametrize("name", FILES)
def test_a_pipe_reads_as_a_file_does_and_a_cut_file_is_refused(name, release, tmp_path):
    whole = saved(name, tmp_path)
    assert sum(counts(release(whole))) == len(TABLE)
    assert counts(release(whole, path="-")) == counts(release(whole))
    for length in [6, len(whole) // 2 + 1, len(whole) - 9, len(whole) - 1]:
        assert_refused(release(whole[:length]), "cut short")


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_one_message_and_with_checksums_never_other_counts(name, release, tmp_path):
    whole = saved(name, tmp_path)
    true = counts(release(whole))
    has_checksums = "gzip" in name or name in ["Parquet in small pages", "openpyxl", "xlsxwriter"]
    chance = random.Random(1)
    for _ in range(40):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
        done = release(damaged)
        if done.returncode:
            assert_refused(done)
        elif has_checksums:
            assert counts(done) == true


def test_a_damaged_file_charges_no_ledger(run, release, tmp_path):
    assert run("ledger", "ledger", "--rho", "1e10").returncode == 0
    before = (tmp_path / "ledger").read_bytes()
    assert_refused(release(saved("gzip", tmp_path)[:-1], "--ledger", "ledger"))
    assert (tmp_path / "ledger").read_bytes() == before


def test_a_part_that_was_cut_to_nothing_is_refused(release, tmp_path):
    savers.SAVERS["folder of Parquet"](TABLE, tmp_path / "data parts")
    (tmp_path / "data parts/part-4.parquet").touch()
    assert_refused(release(b"", path="data parts"), "part-4.parquet: the file is damaged")


@pytest.mark.parametrize("compress", [lambda data: zlib.compress(data, wbits=31), savers.zstd])
def test_text_that_expands_without_end_is_refused(compress, release, run, tmp_path):
    bomb = compress(b"x,y\n") + compress(b"0" * (16 << 20)) * 600
    assert_refused(release(bomb), "expands past the limit")
    assert_refused(run("release", "identity:4", "--counts", "data", "--rho", "1"), "expands past the limit")


def test_a_log_that_compresses_well_is_read(release):
    assert sum(counts(release(savers.zstd(b"x,y\n" + b"1,2\n" * 3_000_000)))) == 3_000_000


def test_a_zstd_window_is_bounded(release):
    assert_refused(release(b"\x28\xb5\x2f\xfd\x00\xa8" + b"\x21\0\0x,y\n"), "window is over the limit")


@pytest.mark.parametrize(
    ("part", "filler", "megabytes", "cause"),
    [
        ("xl/sharedStrings.xml", b"<si/>", 100, "strings or styles expand"),
        ("xl/worksheets/sheet1.xml", b"<row/>", 500, "expands past the limit"),
        ("xl/worksheets/sheet1.xml", b"a", 100, "a cell is over the limit"),
    ],
)
def test_a_workbook_that_expands_without_end_is_refused(part, filler, megabytes, cause, release, tmp_path):
    saved("xlsxwriter", tmp_path)
    with zipfile.ZipFile(tmp_path / "whole") as whole, zipfile.ZipFile(tmp_path / "bomb", "w", 8) as bomb:
        for name in set(whole.namelist()) - {part}:
            bomb.writestr(name, whole.read(name))
        with bomb.open(part, "w") as swollen:
            for _ in range(megabytes):
                swollen.write(filler * ((1 << 20) // len(filler)))
    assert_refused(release((tmp_path / "bomb").read_bytes()), cause)


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def with_footer(whole, change):
    start = len(whole) - 8 - struct.unpack("<I", whole[-8:-4])[0]
    footer = change(whole[start:-8])
    return whole[:start] + footer + struct.pack("<I", len(footer)) + b"PAR1"


def test_sizes_that_parquet_claims_are_checked_before_they_are_believed(release, tmp_path):
    whole = saved("Parquet", tmp_path)
    rows = b"\x16" + varint(2 * len(TABLE))

    def claiming(count, places=-1):
        return with_footer(whole, lambda footer: footer.replace(rows, b"\x16" + varint(2 * count), places))

    assert_refused(release(claiming(10**15), workload="total"), "rows are over the limit")
    assert_refused(release(claiming(499, places=1), workload="total"), "counts of rows disagree")
    for count in [499, 501]:
        assert_refused(release(claiming(count)), "other values than it claims")
    assert_refused(release(whole[:7] + varint(2**32 - 2) + whole[8:]), "a page is over the limit")
    nested = b"\x15\x02\x19\xfc" + varint(100_000) + b"\x35\x00\x18\x01a\x15\x02\x00" * 100_000 + b"\0"
    assert_refused(release(with_footer(whole, lambda _: nested)), "nest past the limit")


def test_a_list_of_lengths_cannot_claim_more_than_its_page(release, tmp_path):
    encoding = {"y": "DELTA_LENGTH_BYTE_ARRAY"}
    pq.write_table(TABLE, tmp_path / "whole", compression="none", use_dictionary=False, column_encoding=encoding)
    whole = (tmp_path / "whole").read_bytes()
    start = whole.index(b"\x80\x01\x04" + varint(len(TABLE))) + 3
    assert_refused(release(whole[:start] + varint(2**34) + whole[start + 5 :]), "other values than it claims")

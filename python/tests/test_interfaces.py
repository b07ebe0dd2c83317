"""The command, C, Rust, and every kind of frame and file read the same records alike, and limit the same people."""

import itertools

import awkward
import geodp
import interfaces
import pytest

CASES = [
    pytest.param(seed, kinds, rule, id=f"{seed}-{rule}")
    for seed, (kinds, rule) in enumerate(itertools.product(awkward.KINDS * 2, ["error", "skip", "clamp"]))
]


@pytest.fixture(scope="module")
def every(tmp_path_factory):
    return interfaces.Interfaces(tmp_path_factory.mktemp("interfaces"))


@pytest.mark.parametrize(("seed", "kinds", "rule"), CASES)
def test_the_same_records_give_the_same_tally_and_report_everywhere(every, seed, kinds, rule):
    records = awkward.Records(seed, kinds, rule)
    tally, report = every.send("command", records)
    for name in interfaces.NAMES:
        own_tally, own_report = every.send(name, records)
        assert (interfaces.counts_in(own_report) == records.counts).all(), name
        assert own_tally == tally, name
        assert interfaces.has_fields(own_report, interfaces.without_noise(report)), name


@pytest.mark.parametrize(("seed", "kinds"), list(enumerate(awkward.KINDS)))
def test_one_invalid_record_is_refused_everywhere(every, seed, kinds):
    records = awkward.Records(seed, kinds, "error")
    records.rows.insert(100, records.invalid_row(0))
    for name in interfaces.NAMES:
        with pytest.raises(geodp.InputError, match="column"):
            every.send(name, records)


@pytest.mark.parametrize(("seed", "kinds", "rule"), CASES)
def test_one_more_person_moves_the_tally_by_no_more_than_the_limit(every, seed, kinds, rule):
    records = awkward.Records(seed, kinds, rule)
    before = {name: every.send(name, records) for name in interfaces.NAMES}
    records.add_hostile_person()
    for name in interfaces.NAMES:
        assert interfaces.moved(before[name], every.send(name, records)) == awkward.LIMIT, name


def test_a_reader_that_took_each_spelling_for_a_person_would_be_caught(every):
    def broken(records):
        frame = interfaces.as_pandas_objects(records)
        return every.send_frame(frame.assign(ID=frame.ID.map(str.encode)), records)

    records = awkward.Records(0, awkward.Kinds(), "error")
    records.rows = records.rows[:1]
    before = broken(records)
    records.add_hostile_person()
    assert interfaces.moved(before, broken(records)) > awkward.LIMIT

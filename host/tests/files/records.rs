use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use geodp_host::limits::RECORD_BYTES;
use geodp_host::{Decimal, Error, Labels, OnInvalid, RecordOptions, Result, read_records};

use crate::{Random, assert_refused, file, savings, workload};

const DOMAIN: &str =
    r#"{"age": 100, "home-town": ["Zürich", "Bern, BE"], "pay": {"edges": [0, 2.5, 2000], "missing": true}}"#;
const ALL: &str = "marginals:1";

/// The records of these files, sorted.
fn read_all(name: &str, files: &[&[u8]], change: impl FnOnce(&mut RecordOptions)) -> Result<Vec<Vec<u32>>> {
    let labels = workload(&[name], DOMAIN)?.labels;
    let size: usize = files.iter().map(|bytes| bytes.len()).sum();
    let files: Vec<_> = files.iter().map(file).collect();
    let paths: Vec<_> = files.iter().map(|file| file.path().to_owned()).collect();
    let mut options = RecordOptions::default();
    change(&mut options);
    let (records, bytes_read) = (Mutex::new(Vec::new()), AtomicU64::new(0));
    read_records(
        &paths,
        &labels,
        &options,
        &|bytes| bytes_read.store(bytes, Ordering::Relaxed),
        &|worker, bins| {
            assert!(worker < options.threads.max(1));
            records.lock().unwrap().extend(bins.chunks(labels.axes().len()).map(<[u32]>::to_vec));
            Ok(())
        },
    )?;
    assert_eq!(bytes_read.into_inner(), size as u64);
    let mut records = records.into_inner().unwrap();
    records.sort();
    Ok(records)
}

fn read(name: &str, text: &str, on_invalid: OnInvalid) -> Result<Vec<Vec<u32>>> {
    read_all(name, &[text.as_bytes()], |options| (options.on_invalid, options.threads) = (on_invalid, 3))
}

#[test]
fn records_read_the_same_however_they_were_saved() {
    for text in [
        "age,home-town,pay\n3,Zürich,2.4\n40,\"Bern, BE\",1500\n",
        "AGE ;Home Town;Pay\n3,0;ZÜRICH;2,4\n40;bern, be;1.500,00",
        "pay\tnote\thome_town\tage\n2,4\t\"two\nlines\"\tZürich\t3.0\n\n1500\t5\" nail\tBern, BE\t40\n\t\t\t\n",
        "Age report, 2024\n# from: the \"office\n\n\"age\", \"home-town\", \"pay\",\n \"3\", Zürich , 2.4,\n40, \"Bern, BE\", \"1,500\",\n",
        "sep=:\nage:home-town:pay\n3:Zürich:2.4\nage:home-town:pay\n40:Bern, BE:1500\n",
        "age  home-town  pay\n  3  Zürich     2.4\n 40 \"Bern, BE\" 1500 \n",
        "# age,home-town,pay\n3,Zürich,2.4\n40,\"Bern, BE\",1.5e3\n",
    ] {
        for bytes in savings(text) {
            for on_invalid in [OnInvalid::Error, OnInvalid::Skip] {
                let records = read_all(ALL, &[&bytes], |options| options.on_invalid = on_invalid);
                assert_eq!(
                    records.unwrap_or_else(|error| panic!("{text:?}: {error}")),
                    [[3, 0, 0], [40, 1, 1]],
                    "{text:?}"
                );
            }
        }
    }
}

#[test]
fn only_the_used_columns_matter() {
    assert_eq!(read("prefix:age", "pay,age\nlots,7\n", OnInvalid::Error).unwrap(), [[7]]);
    assert_eq!(read("total", "Title\npay,other\nlots,7\nx,y\n", OnInvalid::Error).unwrap(), [[0], [0]]);
    assert_eq!(
        read("prefix:600", "age,home-town,pay\n7,\"Bern, BE\",\n", OnInvalid::Error).unwrap(),
        [[7 * 6 + 3 + 2]]
    );
    assert_eq!(read("identity:pay", "pay\n\"\"\n\n2,6\n", OnInvalid::Error).unwrap(), [[1], [2]]);
    assert!(read("prefix:age", "age", OnInvalid::Error).unwrap().is_empty());
    let bare = read_all(ALL, &[b"3,Z\xfcrich,1"], |options| options.format.header = Some(false));
    assert_eq!(bare.unwrap(), [[3, 0, 0]]);
}

#[test]
fn an_invalid_record_is_named_or_skipped_or_clamped() {
    for (row, parts, clamped) in [
        ("100,x", &["line 4, column \"age\"", "\"100\"", "0 to 99", "clamp"][..], Some(99)),
        ("-4,x", &["line 4", "\"-4\""], Some(0)),
        ("old,x", &["line 4", "\"old\"", "skip"], None),
        (",x", &["line 4", "blank", "\"missing\""], None),
        ("5", &["line 4", "has 2 fields"], None),
        ("5,x,y", &["line 4", "this row has 3"], None),
    ] {
        let text = format!("age,note\r\n50,\"a\r\nb\"\r\n{row}\r\n");
        assert_refused(read("prefix:age", &text, OnInvalid::Error), parts);
        assert_eq!(read("prefix:age", &text, OnInvalid::Skip).unwrap(), [[50]]);
        let mut expected: Vec<_> = clamped.into_iter().chain([50]).map(|age| [age]).collect();
        expected.sort();
        assert_eq!(read("prefix:age", &text, OnInvalid::Clamp).unwrap(), expected);
    }
}

#[test]
fn a_faulty_header_is_refused_without_showing_a_record() {
    assert_refused(
        read(ALL, "age;pay\n1;2\n", OnInvalid::Skip),
        &["line 1", "no column \"home-town\"", "\"pay\""],
    );
    assert_refused(read("prefix:age", "age,age\n1,2\n", OnInvalid::Skip), &["fields 1 and 2"]);
    assert_refused(read("prefix:age", "\n", OnInvalid::Skip), &["empty"]);
    let message = read("prefix:age", "secret,2\n", OnInvalid::Skip).unwrap_err().to_string();
    assert!(message.contains("--header no") && !message.contains("secret"), "{message}");
}

#[test]
fn a_doubtful_mark_is_refused_only_where_errors_are_allowed() {
    let text = "age;pay\n1;7\n1;1.500\n";
    assert_refused(read("identity:pay", text, OnInvalid::Error), &["line 3, column \"pay\"", "--decimal"]);
    assert_eq!(read("identity:pay", text, OnInvalid::Skip).unwrap(), [[0], [1]]);
    let stated =
        read_all("identity:pay", &[text.as_bytes()], |options| options.format.decimal = Some(Decimal::Comma));
    assert_eq!(stated.unwrap(), [[1], [1]]);
}

#[test]
fn under_skip_one_row_adds_at_most_one_record_and_changes_no_other() {
    let pieces: [&[u8]; 14] = [
        b"1",
        b"1.500",
        b"2,5",
        b";",
        b";",
        b"\t",
        b"\"",
        b" ",
        b"\0",
        b"\xff",
        b"\xc3",
        b"sep=,",
        b"age",
        b"Bern, BE",
    ];
    let others = "7;Zürich;1.500\n8;\"Bern, BE\";2,6\n9;Zürich;\"\"\n".as_bytes();
    let mut random = Random(3);
    for _ in 0..1500 {
        let row: Vec<u8> =
            (0..random.below(8)).flat_map(|_| pieces[random.below(pieces.len())]).copied().collect();
        let text = [b"age;home-town;pay\n", &row[..], b"\n", others].concat();
        let mut records = read_all(ALL, &[&text], |options| options.on_invalid = OnInvalid::Skip).unwrap();
        let own = records
            .len()
            .checked_sub(3)
            .filter(|&own| own <= 1)
            .unwrap_or_else(|| panic!("{}", row.escape_ascii()));
        assert_eq!(records.split_off(own), [[7, 0, 0], [8, 1, 1], [9, 0, 2]], "{}", row.escape_ascii());
    }
}

#[test]
fn quoted_line_breaks_stay_inside_their_record_on_any_number_of_threads() {
    let mut random = Random(4);
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    writer.write_record(["before", "age", "after"]).unwrap();
    let mut expected = Vec::new();
    for _ in 0..100_000 {
        let age = random.below(100);
        let mut note = || random.text(&["\nx,5,x\n", "\r\n", "\"", ",", " ", "some longer words"], 12);
        writer.write_record([note(), age.to_string(), note()]).unwrap();
        expected.push([age as u32]);
    }
    expected.sort();
    let mut text = writer.into_inner().unwrap();
    assert!(text.len() > RECORD_BYTES + (2 << 20), "the test needs several chunks after the first");
    for threads in [1, 4] {
        assert!(read_all("prefix:age", &[&text], |options| options.threads = threads).unwrap() == expected);
    }
    let line = 1 + text.iter().filter(|&&byte| byte == b'\n').count();
    text.extend(b"x,first,x\r\n".iter().chain(&b"x,later,x\r\n".repeat(100_000)));
    assert_refused(
        read_all("prefix:age", &[&text], |options| options.threads = 4),
        &[&format!("line {line},"), "first"],
    );
}

#[test]
fn an_overlong_row_costs_only_its_own_record() {
    for length in [RECORD_BYTES, 3 * RECORD_BYTES] {
        let text = format!("age,note\n1,x\n2,{}\n3,x\n", "x".repeat(length));
        assert_refused(read("prefix:age", &text, OnInvalid::Error), &["line 3", "limit of 4 MiB"]);
        assert_eq!(read("prefix:age", &text, OnInvalid::Skip).unwrap(), [[1], [3]]);
    }
}

#[test]
fn lines_inside_a_huge_quoted_value_are_never_read_as_records() {
    let note = |bytes: usize| format!("\"{}\"", "\n7,x".repeat(bytes / 4));
    let over_the_limit = format!("age,note\n1,x\n2,{}\n3,x\n", note(RECORD_BYTES + 4096));
    assert_eq!(read("prefix:age", &over_the_limit, OnInvalid::Skip).unwrap(), [[1], [3]]);
    let three = vec![note(RECORD_BYTES - 4096); 3].join(",");
    for value in [note(3 * RECORD_BYTES), three] {
        let text = format!("age,note\n1,x\n2,{value}\n3,x\n");
        assert_refused(read("prefix:age", &text, OnInvalid::Skip), &["line 3", "close the quote"]);
    }
}

#[test]
fn a_lone_carriage_return_ends_a_row_only_if_one_ends_the_header() {
    assert_eq!(read("prefix:age", "age\n1\n3\r3\r3\n2\r\r\n", OnInvalid::Skip).unwrap(), [[1], [2]]);
    assert_eq!(read("prefix:age", "age\r3\r3\r", OnInvalid::Skip).unwrap(), [[3], [3]]);
}

#[test]
fn with_no_header_the_first_record_has_no_say_in_how_others_are_read() {
    for first in ["2\0", "sep=;,0"] {
        let text = format!("{first}\n5,Zürich,1\n");
        let headless = |options: &mut RecordOptions| {
            (options.format.header, options.on_invalid) = (Some(false), OnInvalid::Skip)
        };
        assert_eq!(read_all("prefix:age", &[text.as_bytes()], headless).unwrap(), [[5]]);
    }
}

#[test]
fn a_persons_limit_holds_across_files() {
    let files: [&[u8]; 2] = [b"id,age\n17,1\n17,1\nb,2\n17,1\n,3\n", b"AGE;ID\n1; 17.0\n2;b\n4;B\n"];
    let limited = |on_invalid| {
        read_all("prefix:age", &files, |options| {
            (options.on_invalid, options.limit) = (on_invalid, Some(("id".into(), 2)))
        })
    };
    assert_eq!(limited(OnInvalid::Skip).unwrap(), [[1], [1], [2], [2], [4]]);
    assert_refused(limited(OnInvalid::Error), &["line 6, column \"id\"", "blank"]);
}

#[test]
fn a_repeated_file_is_refused_and_a_sinks_failure_is_passed_on() {
    let (labels, records) = (workload(&["prefix:age"], DOMAIN).unwrap().labels, file("age\n1\n"));
    let path = records.path().to_owned();
    let read = |paths: &[_]| {
        read_records(paths, &labels, &RecordOptions::default(), &|_| {}, &|_, _| Err(Error::failure("full")))
    };
    assert_refused(read(&[path.clone(), path.clone()]), &["twice"]);
    assert_eq!(read(&[path]).unwrap_err().exit_status(), 1);
}

#[test]
fn a_plans_names_choose_neither_the_header_nor_the_delimiter_nor_the_id() {
    let read = |domain: &str, text: &str, change: fn(&mut RecordOptions)| {
        let (labels, text) = (workload(&["marginals:1"], domain).unwrap().labels, file(text));
        let (labels, mut options) = (Labels::from_json(&labels.to_json()).unwrap(), RecordOptions::default());
        options.on_invalid = OnInvalid::Skip;
        change(&mut options);
        let count = AtomicU64::new(0);
        let sink = |_, bins: &[u32]| Ok(_ = count.fetch_add(bins.len() as u64, Ordering::Relaxed));
        read_records(&[text.path().to_owned()], &labels, &options, &|_| {}, &sink)
            .map(|()| count.into_inner())
    };
    for text in ["name,age\nBob,1\n", "name,age\nAlice,1\nBob,1\n"] {
        assert_refused(read(r#"{"Alice": 2}"#, text, |_| ()), &["first line", "--domain", "--skip-rows"]);
    }
    assert_refused(read(r#"{"age,note": 2}"#, "age,note\n1,\"\n1\n1\n\"\n", |_| ()), &["first line"]);
    let headless = |options: &mut RecordOptions| {
        (options.format.header, options.limit) = (Some(false), Some(("age".into(), 1)))
    };
    assert_refused(read(r#"{"age": 2}"#, "1\n", headless), &["the id", "--domain"]);
    let by_user = |options: &mut RecordOptions| options.limit = Some(("user_id".into(), 1));
    let twice = "# user_id,age,User ID\n7,1,0\n7,1,1\n";
    assert_refused(read(r##"{"age": 2, "# user_id": 9}"##, twice, by_user), &["--domain"]);
    for text in [
        "id,\"a;\",age\n2,\";;;;\",0\n",
        "age\n1\n",
        "\"Respondent\nnumber\",age\n7,1\n",
        "\n;\nhome town;age\na, b;1\n",
        "x age\n5 1\n",
        "# age,x\n1,5\n",
    ] {
        assert_eq!(read(r#"{"age": 2}"#, text, |_| ()).unwrap(), 1, "{text:?}");
    }
    assert_eq!(read(r#"{"age": 2}"#, "Title\nage\n1\n", |options| options.format.skip_rows = 1).unwrap(), 1);
}

#[test]
fn an_id_is_one_person_with_or_without_a_zero_fraction() {
    let text = b"id,age\n-7,1\n-7.00,1\n7.0,2\n7.01,3\n.0,4\n";
    let records = read_all("prefix:age", &[text], |options| options.limit = Some(("id".into(), 1)));
    assert_eq!(records.unwrap(), [[1], [2], [3], [4]]);
}

#[test]
fn a_stated_encoding_is_used_unless_it_carries_state_between_records() {
    let text = encoding_rs::SHIFT_JIS.encode("名前,age\n表,3\n").0;
    // A lead byte with no trail must not swallow the line end.
    let text = [&text[..], b"x,4,\x95\ny,5\n"].concat();
    let records = read_all("prefix:age", &[&text], |options| {
        (options.format.encoding, options.on_invalid) = ("shift_jis".parse().ok(), OnInvalid::Skip)
    });
    assert_eq!(records.unwrap(), [[3], [5]]);
    assert_refused("iso-2022-jp".parse::<geodp_host::Encoding>(), &["UTF-8"]);
}

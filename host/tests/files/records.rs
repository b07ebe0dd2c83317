use geodp_host::internal::RECORD_BYTES;
use geodp_host::{Dataset, Options, Plan, Result};

use crate::{Random, assert_refused, file, savings};

const DOMAIN: &str =
    r#"{"age": 100, "home-town": ["Zürich", "Bern, BE"], "pay": {"edges": [0, 2.5, 2000], "missing": true}}"#;
const ALL: &str = "marginals:3";
const AGE: &str = "identity:age";
const ERROR: &str = "--on-invalid error";
const SKIP: &str = "--on-invalid skip";
const CLAMP: &str = "--on-invalid clamp";

/// So large a budget that answers can be rounded to the true ones.
fn options(words: &str, domain: Option<&str>) -> Options {
    let mut options = Options::new(&format!("--rho 1e9 {words}")).unwrap();
    domain.inspect(|domain| options.set_domain(domain));
    options
}

fn answers(plan: &Plan, files: &[&[u8]], options: &Options) -> Result<Vec<usize>> {
    let data = Dataset::new(plan, options)?;
    files.iter().try_for_each(|bytes| data.add_records_file(file(bytes).path()))?;
    Ok(crate::rounded(&data.release(options)?))
}

/// The records of these files, in order, from a workload that asks for each cell.
fn read_in(domain: &str, name: &str, files: &[&[u8]], words: &str) -> Result<Vec<Vec<u32>>> {
    let options = options(words, Some(domain));
    let plan = Plan::new(name, &options)?;
    let axes = crate::workload(&[name], domain)?.axes().to_vec();
    let mut records = Vec::new();
    for (mut cell, count) in (0..).zip(answers(&plan, files, &options)?) {
        let mut bins = vec![0; axes.len()];
        for (bin, axis) in bins.iter_mut().zip(&axes).rev() {
            *bin = cell % axis.size;
            cell /= axis.size;
        }
        records.extend(vec![bins; count]);
    }
    Ok(records)
}

fn read_all(name: &str, files: &[&[u8]], words: &str) -> Result<Vec<Vec<u32>>> {
    read_in(DOMAIN, name, files, words)
}

fn read(name: &str, text: &str, words: &str) -> Result<Vec<Vec<u32>>> {
    read_all(name, &[text.as_bytes()], &format!("--threads 3 {words}"))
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
            for on_invalid in [ERROR, SKIP] {
                let records = read_all(ALL, &[&bytes], on_invalid);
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
    assert_eq!(read(AGE, "pay,age\nlots,7\n", ERROR).unwrap(), [[7]]);
    assert_eq!(read("total", "Title\npay,other\nlots,7\nx,y\n", ERROR).unwrap(), [[0], [0]]);
    let options = options("", Some(DOMAIN));
    let over_all = Plan::new("prefix:600", &options).unwrap();
    let cdf = answers(&over_all, &[b"age,home-town,pay\n7,\"Bern, BE\",\n"], &options).unwrap();
    assert_eq!((cdf.iter().position(|&count| count > 0), cdf[599]), (Some(7 * 6 + 3 + 2), 1));
    assert_eq!(read("identity:pay", "pay\n\"\"\n\n2,6\n", ERROR).unwrap(), [[1], [2]]);
    assert!(read(AGE, "age", ERROR).unwrap().is_empty());
    let bare = read_all(ALL, &[b"3,Z\xfcrich,1"], "--header no");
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
        assert_refused(read(AGE, &text, ERROR), parts);
        assert_eq!(read(AGE, &text, SKIP).unwrap(), [[50]]);
        let mut expected: Vec<_> = clamped.into_iter().chain([50]).map(|age| [age]).collect();
        expected.sort();
        assert_eq!(read(AGE, &text, CLAMP).unwrap(), expected);
    }
}

#[test]
fn a_faulty_header_is_refused_without_showing_a_record() {
    assert_refused(read(ALL, "age;pay\n1;2\n", SKIP), &["line 1", "no column \"home-town\"", "\"pay\""]);
    assert_refused(read(AGE, "age,age\n1,2\n", SKIP), &["fields 1 and 2"]);
    assert_refused(read(AGE, "\n", SKIP), &["empty"]);
    let message = read(AGE, "secret,2\n", SKIP).unwrap_err().to_string();
    assert!(message.contains("--header no") && !message.contains("secret"), "{message}");
}

#[test]
fn a_doubtful_mark_is_refused_only_where_errors_are_allowed() {
    let text = "age;pay\n1;7\n1;1.500\n";
    assert_refused(read("identity:pay", text, ERROR), &["line 3, column \"pay\"", "--decimal"]);
    assert_eq!(read("identity:pay", text, SKIP).unwrap(), [[0], [1]]);
    let stated = read_all("identity:pay", &[text.as_bytes()], "--decimal comma");
    assert_eq!(stated.unwrap(), [[1], [1]]);
}

#[test]
fn under_skip_one_row_adds_at_most_one_record_and_changes_no_other() {
    let pieces: [&[u8]; 15] = [
        b"\\",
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
        let mut records = read_all(ALL, &[&text], SKIP).unwrap();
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
        assert!(read_all(AGE, &[&text], &format!("--threads {threads}")).unwrap() == expected);
    }
    let line = 1 + text.iter().filter(|&&byte| byte == b'\n').count();
    text.extend(b"x,first,x\r\n".iter().chain(&b"x,later,x\r\n".repeat(100_000)));
    assert_refused(read_all(AGE, &[&text], "--threads 4"), &[&format!("line {line},"), "first"]);
}

#[test]
fn an_overlong_row_costs_only_its_own_record() {
    for length in [RECORD_BYTES, 3 * RECORD_BYTES] {
        let text = format!("age,note\n1,x\n2,{}\n3,x\n", "x".repeat(length));
        assert_refused(read(AGE, &text, ERROR), &["line 3", "limit of 4 MiB"]);
        assert_eq!(read(AGE, &text, SKIP).unwrap(), [[1], [3]]);
    }
}

#[test]
fn lines_inside_a_huge_quoted_value_are_never_read_as_records() {
    let note = |bytes: usize| format!("\"{}\"", "\n7,x".repeat(bytes / 4));
    let over_the_limit = format!("age,note\n1,x\n2,{}\n3,x\n", note(RECORD_BYTES + 4096));
    assert_eq!(read(AGE, &over_the_limit, SKIP).unwrap(), [[1], [3]]);
    let three = vec![note(RECORD_BYTES - 4096); 3].join(",");
    for value in [note(3 * RECORD_BYTES), three] {
        let text = format!("age,note\n1,x\n2,{value}\n3,x\n");
        assert_refused(read(AGE, &text, SKIP), &["line 3", "close the quote"]);
    }
}

#[test]
fn a_lone_carriage_return_ends_a_row_only_if_one_ends_the_header() {
    assert_eq!(read(AGE, "age\n1\n3\r3\r3\n2\r\r\n", SKIP).unwrap(), [[1], [2]]);
    assert_eq!(read(AGE, "age\r3\r3\r", SKIP).unwrap(), [[3], [3]]);
}

#[test]
fn with_no_header_the_first_record_has_no_say_in_how_others_are_read() {
    for first in ["2\0", "sep=;,0"] {
        let text = format!("{first}\n5,Zürich,1\n");
        let headless = "--header no --on-invalid skip";
        assert_eq!(read_all(AGE, &[text.as_bytes()], headless).unwrap(), [[5]]);
    }
}

#[test]
fn a_persons_limit_holds_across_files() {
    let files: [&[u8]; 2] = [b"id,age\n17,1\n17,1\nb,2\n17,1\n,3\n", b"AGE;ID\n1; 17.0\n2;b\n4;B\n"];
    let limited = |rule| read_all(AGE, &files, &format!("--id-column id --contributions 2 {rule}"));
    assert_eq!(limited(SKIP).unwrap(), [[1], [1], [2], [2], [4]]);
    assert_refused(limited(ERROR), &["line 6, column \"id\"", "blank"]);
}

#[test]
fn a_file_is_refused_a_second_time_under_any_name() {
    let folder = tempfile::tempdir().unwrap();
    let [first, link, copy] = ["first", "link", "copy"].map(|name| folder.path().join(name));
    std::fs::write(&first, "age\n1\n").unwrap();
    std::fs::hard_link(&first, &link).unwrap();
    std::fs::copy(&first, &copy).unwrap();
    let options = options("", Some(DOMAIN));
    let after_first = |second| {
        let data = Dataset::new(&Plan::new(AGE, &options)?, &options)?;
        data.add_records_file(&first)?;
        data.add_records_file(second)
    };
    assert_refused(after_first(&first), &["given twice"]);
    #[cfg(unix)]
    assert_refused(after_first(&link), &["given twice"]);
    after_first(&copy).unwrap();
}

#[test]
fn a_plans_names_choose_neither_the_header_nor_the_delimiter_nor_the_id() {
    let read = |domain: &str, text: &str, words: &str| {
        let own = Plan::new("marginals:1", &options("", Some(domain))).unwrap();
        let options = options(&format!("{SKIP} {words}"), None);
        let counts = answers(&Plan::open(own.as_bytes(), &options)?, &[text.as_bytes()], &options);
        counts.map(|counts| counts.iter().sum::<usize>())
    };
    for text in ["name,age\nBob,1\n", "name,age\nAlice,1\nBob,1\n"] {
        assert_refused(read(r#"{"Alice": 2}"#, text, ""), &["first line", "--domain", "--skip-rows"]);
    }
    assert_refused(read(r#"{"age,note": 2}"#, "age,note\n1,\"\n1\n1\n\"\n", ""), &["first line"]);
    let headless = "--header no --id-column age";
    assert_refused(read(r#"{"age": 2}"#, "1\n", headless), &["the id", "--domain"]);
    let by_user = "--id-column user_id";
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
        assert_eq!(read(r#"{"age": 2}"#, text, "").unwrap(), 1, "{text:?}");
    }
    assert_eq!(read(r#"{"age": 2}"#, "Title\nage\n1\n", "--skip-rows 1").unwrap(), 1);
}

#[test]
fn an_id_is_one_person_with_or_without_a_zero_fraction() {
    let text = b"id,age\n-7,1\n-7.00,1\n7.0,2\n7.01,3\n.0,4\n";
    let records = read_all(AGE, &[text], "--id-column id");
    assert_eq!(records.unwrap(), [[1], [2], [3], [4]]);
}

#[test]
fn a_stated_encoding_is_used_unless_it_carries_state_between_records() {
    let text = encoding_rs::SHIFT_JIS.encode("名前,age\n表,3\n").0;
    // A lead byte with no trail must not swallow the line end.
    let text = [&text[..], b"x,4,\x95\ny,5\n"].concat();
    let records = read_all(AGE, &[&text], "--encoding shift_jis --on-invalid skip");
    assert_eq!(records.unwrap(), [[3], [5]]);
    assert_refused("iso-2022-jp".parse::<geodp_host::internal::Encoding>(), &["UTF-8"]);
}

/// One record's note, as Spark writes it, with lines that look like other people's records.
fn sparks_file(note: &str) -> String {
    let lines: String = (0..100).map(|person| format!("\np{person},5,x")).collect();
    let quoted = format!("{note}{lines}").replace('\\', r"\\").replace('"', r#"\""#);
    format!("id,age,note\nann,1,x\nbob,2,\"{quoted}\"\ncat,3,\"x,y\"\n")
}

#[test]
fn quotes_after_backslashes_never_make_one_record_many() {
    for note in [r#"a "b" c"#, r#""a""#, r#"""a"#, r#"\"a"#] {
        for rule in [ERROR, SKIP, "--escape backslash"] {
            let records = read(AGE, &sparks_file(note), &format!("--id-column id {rule}"));
            assert_eq!(records.unwrap(), [[1], [2], [3]], "{note} {rule}");
        }
    }
    let last = "age,note\n1,\"x\n5,x\n\\\"\"\n";
    assert_eq!(read(AGE, last, SKIP).unwrap(), [[1]]);
    let labelled = read_in(
        r#"{"say": ["no", "a \"b\""]}"#,
        "identity:say",
        &[br#"say
"a \"b\"""#],
        "",
    );
    assert_eq!(labelled.unwrap(), [[1]]);
}

#[test]
fn a_backslash_that_could_end_a_value_takes_the_option() {
    for note in [r#"12""#, r#"12",blue"#] {
        assert_refused(read(AGE, &sparks_file(note), ERROR), &["--escape backslash"]);
        let stated = read(AGE, &sparks_file(note), "--escape backslash --on-invalid skip");
        assert_eq!(stated.unwrap(), [[1], [2], [3]]);
    }
    let runs_on = "age,note\n1,\"tall 5\\\"\"\n2,x\n3,\", ok\"\n";
    assert_refused(read(AGE, runs_on, ERROR), &["--escape backslash"]);
    assert_eq!(read(AGE, "age,note\n1,\"C:\\\"\n2,5\"\n", "--escape double").unwrap(), [[1], [2]]);
    let valid = "note,age\n\"C:\\\",1\n\"a\\\"\"\n7,b\",2\n\"D:\\\",3\n";
    assert_eq!(read(AGE, valid, ERROR).unwrap(), [[1], [2], [3]]);
}

#[test]
fn with_no_header_each_row_is_split_by_its_own_text() {
    let read = |text: &str, rule| {
        let domain = r#"{"x": {"edges": [0, 1.25, 3]}, "y": ["2", "a;b"]}"#;
        read_in(domain, "marginals:2", &[text.as_bytes()], &format!("--header no {rule}"))
    };
    for rule in [ERROR, SKIP] {
        for mark in [",", ";", "\t", "|", "  "] {
            assert_eq!(read(&format!("1{mark}2\n2{mark}\"2\"\n"), rule).unwrap(), [[0, 0], [1, 0]], "{mark}");
        }
        assert_eq!(read("1,a;b\n1,5;2\n2|a;b\n;\n", rule).unwrap(), [[0, 1], [1, 0], [1, 1]]);
    }
    for mark in [",", ";", "\t", " "] {
        let inside = format!("1{mark}\"a,2\n2,2\n2{mark}2\n\"\n1,2\n");
        assert_eq!(read(&inside, SKIP).unwrap(), [[0, 0]], "{mark}");
    }
}

#[test]
fn with_no_header_free_text_chooses_neither_a_bin_nor_an_id() {
    let read = |text: &str, words: &str| {
        let domain = r#"{"id": 1, "a": 4, "note": 2}"#;
        read_in(domain, "identity:a", &[text.as_bytes()], &format!("--header no {words}"))
    };
    assert_eq!(read("ann,0,k;1;1\n", SKIP).unwrap(), [[0]]);
    assert_eq!(read("x,0,say \"hi\nx,1,x\nx,2,5\" tall\n", ERROR).unwrap(), [[0], [1], [2]]);
    for [own, other] in [[",", ";"], [";", ","]] {
        let hostile = |row| format!("ann{own}0{own}{row}{other}1{other}1\n");
        let text = format!("bob{own}2{own}a b c\n{}", (0..9).map(hostile).collect::<String>());
        assert_eq!(read(&text, "--id-column id --on-invalid skip").unwrap(), [[2]]);
        assert_refused(read(&text, "--id-column id"), &["line 2"]);
        assert_eq!(read(&text, &format!("--id-column id --delimiter '{own}'")).unwrap(), [[0], [2]]);
    }
}

#[test]
fn a_name_is_not_taken_for_another_columns() {
    let read = |domain, name, text: &str| read_in(domain, name, &[text.as_bytes()], "");
    assert_refused(read(r#"{"q1.1": 2}"#, "identity:q1.1", "q11,x\n1,1\n"), &["column \"q1.1\""]);
    assert_refused(read(r#"{"q11": 2}"#, "identity:q11", "q1_1,x\n1,1\n"), &["column \"q11\""]);
    assert_refused(read(r#"{"q1": 2, "q_1": 2}"#, "identity:q1", "q_1,x\n1,1\n"), &["column \"q1\""]);
    assert_eq!(read(r#"{"q1.1": 2}"#, "identity:q1.1", "q11,Q1_1\n0,1\n").unwrap(), [[1]]);
}

#[test]
fn ids_saved_as_floats_are_refused_and_one_stray_id_is_only_invalid() {
    let rounded: String =
        (0..1000).map(|person| format!("{:e},1\n", ((1u64 << 60) + person) as f64)).collect();
    for rule in [ERROR, SKIP, CLAMP] {
        let text = format!("id,age\n{},1\n", rounded.replace('e', "e+"));
        assert_refused(read(AGE, &text, &format!("--id-column id {rule}")), &["too long for floats"]);
    }
    let few = format!("id,age\n{}1e+18,1\n2e+18,1\n", "ann,1\n".repeat(100));
    assert_refused(read(AGE, &few, "--id-column id --on-invalid skip"), &["too long for floats"]);
    for others in ["", "ann,2\n"] {
        let text = format!("id,age\n{}{others}", "1.2e+30,1\n1.20E30,1\n".repeat(9));
        assert_eq!(
            read(AGE, &text, "--id-column id --on-invalid skip").unwrap().len(),
            others.lines().count()
        );
        assert_refused(read(AGE, &text, "--id-column id"), &["line 2", "too long for floats"]);
    }
}

#[test]
fn a_column_of_two_values_takes_truth_values() {
    let read = |domain| read_in(domain, "identity:x", &[b"x\nTrue\nFALSE\n1\n"], SKIP).unwrap();
    assert_eq!(read(r#"{"x": 2}"#), [[0], [1], [1]]);
    assert_eq!(read(r#"{"x": [1, 0]}"#), [[0], [0], [1]]);
    assert_eq!(read(r#"{"x": 100}"#), [[1]]);
}

#[test]
fn no_message_offers_to_skip_where_that_would_count_nobody() {
    let fault =
        |text: &str, words| read_in(r#"{"age": 9}"#, AGE, &[text.as_bytes()], words).unwrap_err().to_string();
    for (text, words, fix) in [
        ("1,a,x\n2,b,y\n", "--header no --delimiter ,", "name every field in the domain"),
        ("1,a,x\n2,b,y\n", "--header no", "name every field in the domain"),
        ("age,note\n1,a,x\n2,b,y\n", "", "the header has 2 fields"),
        ("age\nold\nyoung\n", "", "correct it or the domain"),
    ] {
        let message = fault(text, words);
        assert!(message.contains(fix) && !message.contains("skip"), "{message}");
    }
    for text in ["age,note\n1,a\n2,b,y\n", "age\nold\n3\n"] {
        assert!(fault(text, "").contains("--on-invalid skip"));
    }
}

#[test]
fn a_row_of_delimiters_is_a_record_if_every_field_may_be_blank() {
    let domain = r#"{"age": {"size": 2, "missing": true}, "deck": {"labels": ["A"], "missing": true}}"#;
    for (text, words, blanks) in [
        ("age,deck\n,\n\n,A\n,\n", "", 3),
        (",\n\n,A\n,\n", "--header no", 3),
        ("age,deck\n,\n\n,A\n,\n", "--blank-rows skip", 1),
        ("age,name\n,\n\n,A\n,\n", "", 1),
        ("age,name\n,\n\n,A\n,\n", "--blank-rows count", 3),
        ("age\n\"\"\n\n", "", 1),
        ("age\n\"\"\n\n", "--blank-rows count", 2),
    ] {
        assert_eq!(
            read_in(domain, AGE, &[text.as_bytes()], words).unwrap(),
            vec![[2]; blanks],
            "{text:?} {words}"
        );
    }
}

//! `--synthetic`: records that tally to the answers, in a file that is safe to open.

use serde_json::json;

use super::*;

const WHOLE: &str = "--projection whole --synthetic s.csv";

/// Releases with `noisy`, and checks that counting the synthetic records again gives its answers.
#[track_caller]
fn round_trip(folder: &Folder, source: &str, noisy: &str) -> Vec<f64> {
    let answers = numbers(&folder.json(&format!("release {source} {noisy} {WHOLE}"))["answers"]);
    let recount = folder.json(&format!("release {source} --records s.csv --rho 1e12"));
    let again = numbers(&recount["answers"]);
    let errors = numbers(&recount["std_errors"]);
    let agrees = |query: usize| (answers[query] - again[query]).abs() < 8.0 * errors[query] + 1e-3;
    assert!((0..answers.len()).all(agrees), "{source}: {answers:?}, {again:?}");
    answers
}

/// The file of a column `name` that has three records in each of its bins, after a round trip.
#[track_caller]
fn in_every_bin(name: &str, column: &Value) -> Vec<Vec<String>> {
    let folder = Folder::new().with("x.json", json!({name: column}).to_string());
    let source = "marginals:1 --domain x.json";
    let bins = number(&folder.json(&format!("plan {source} --rho 1"))["queries"]) as usize;
    let folder = folder.with("counts.csv", "3\n".repeat(bins));
    assert_eq!(
        round_trip(&folder, source, &format!("--counts counts.csv {EXACT}")),
        vec![3.0; bins],
        "{column}"
    );
    // The header of a saved plan's records is found by stricter rules.
    folder.ok(&format!("plan {source} --rho 1 -o p.plan"));
    let saved = folder.json(&format!("release p.plan --records s.csv --on-invalid skip {EXACT}"));
    assert_eq!(rounded(&saved), vec![3; bins], "{column}");
    rows(&folder.read("s.csv"))
}

/// The distinct values in that file, sorted as text.
#[track_caller]
fn values(column: &Value) -> Vec<String> {
    let mut values = in_every_bin("x", column).split_off(1).concat();
    values.sort();
    values.dedup();
    values
}

#[test]
fn codes_and_labels_are_written_as_they_are() {
    assert_eq!(values(&json!(3)), ["0", "1", "2"]);
    let labels = [
        "",
        "#a",
        "+1",
        "-1",
        "007",
        "1,234",
        "1.10",
        "1.1e0",
        "7",
        "NA",
        "a\r\nb",
        "a\"b",
        "a;b",
        "a\\\"b,\\",
        "x",
        "é",
    ];
    assert_eq!(values(&json!(labels)), labels);
}

#[test]
fn a_formula_stays_text_and_is_read_back() {
    assert_eq!(values(&json!(["=1+1", "+a", "-", "@b"])), ["'+a", "'-", "'=1+1", "'@b"]);
    assert_eq!(values(&json!(["=a", "'=a"])), ["'=a", "\u{200b}=a"]);
    assert_eq!(in_every_bin("@user", &json!(2))[0], ["'@user"]);
}

#[test]
fn a_record_that_looks_like_the_header_still_counts() {
    for name in ["x", "a,b", "a b", "a;b"] {
        assert_eq!(in_every_bin(name, &json!([name, "other"]))[0], [name]);
    }
}

#[test]
fn a_numeric_bin_gives_its_midpoint_or_else_a_number_inside_it() {
    assert_eq!(values(&json!({"min": 0, "max": 0.3, "bins": 3})), ["0.05", "0.15", "0.25"]);
    assert_eq!(values(&json!({"edges": ["-inf", -2, 1.234, "inf"]})), ["-0.383", "-3", "1.234"]);
    assert_eq!(values(&json!({"edges": [0, 10], "missing": [5]})), ["", "0"]);
    assert_eq!(values(&json!({"edges": ["-inf", "inf"]})), ["0"]);
    values(&json!({"edges": ["-inf", -1e300, 0, 5e-324, 1, 1.0000000000000002, 1e308]}));
}

#[test]
fn a_bin_of_time_gives_its_start_or_else_a_time_inside_it() {
    assert_eq!(
        values(&json!({"from": "2026-01", "to": "2026-02", "every": "month"})),
        ["2026-01", "2026-02"]
    );
    assert_eq!(values(&json!({"edges": ["-inf", "2026-05-02", "inf"]})), ["2026-05-01", "2026-05-02"]);
    for column in [
        json!({"from": "2026-10-25", "to": "2026-10-25", "every": "hour", "zone": "Europe/Berlin"}),
        json!({"from": "2026-03-29", "to": "2026-03-29", "every": "hour", "zone": "Europe/Berlin"}),
        json!({"from": "2018-11-03", "to": "2018-11-05", "every": "day", "zone": "America/Sao_Paulo"}),
        json!({"from": "2026-01-05", "to": "2026-02-01", "every": "week", "missing": true, "other": true}),
        json!({"from": 2024, "to": 2026, "every": "year", "format": "unix"}),
        json!({"from": "2026-01-01", "to": "2026-02-14", "every": "day", "format": "%Y-%d-%m"}),
        json!({"from": "1970-01-01", "to": "1970-01-02", "every": "day", "missing": ["1970-01-01"]}),
        json!({"edges": ["2026-05-01", "2026-05-01T00:00:01", "2026-05-02T12:00"], "zone": "+05:30"}),
        json!(["2026-05-01", "2026-05-02"]),
    ] {
        values(&column);
    }
}

#[test]
fn blanks_and_other_values_fall_in_their_bins() {
    assert_eq!(values(&json!({"labels": ["a"], "other": true, "missing": "common"})), ["", "(other)", "a"]);
    assert_eq!(values(&json!({"labels": ["(Other)"], "other": true})), ["(Other)", "(other 1)"]);
    assert_eq!(values(&json!({"size": 1, "other": true})), ["(other)", "0"]);
}

#[test]
fn rows_that_are_wholly_blank_are_records() {
    let domain =
        r#"{"a": {"size": 1, "missing": true}, "unused": 2, "b": {"labels": ["x"], "missing": true}}"#;
    let folder = Folder::new().with("x.json", domain).with("counts.csv", "0\n0\n0\n5\n");
    for reading in ["", "--blank-rows count"] {
        let source = format!("identity:a,identity:b --domain x.json {reading}");
        assert_eq!(
            round_trip(&folder, &source, &format!("--counts counts.csv {EXACT}")),
            [0.0, 0.0, 0.0, 5.0]
        );
    }
}

#[test]
fn only_the_columns_in_use_are_written_in_the_domains_order() {
    let matrix = "1,0,0,1,0,0,2,0\n0,1,1,0,1,1,0,1\n1,1,1,1,1,1,1,1\n";
    let folder = Folder::new()
        .with("m.csv", matrix)
        .with("two.json", r#"{"sex": ["female", "male"], "region": ["north", "east", "south", "west"]}"#);
    for (source, header) in [
        ("identity:region,prefix:age --also groups:age --domain domain.json", &["age", "region"][..]),
        ("m.csv --domain two.json", &["sex", "region"]),
        ("total --domain domain.json", &["age"]),
    ] {
        assert!(
            round_trip(&folder, source, "--records people.csv --rho 0.5")
                .iter()
                .any(|&answer| answer > 1000.0)
        );
        assert_eq!(rows(&folder.read("s.csv"))[0], header);
    }
    assert!(rows(&folder.read("s.csv"))[1..].iter().all(|row| row == &[""]));
}

#[test]
fn a_publications_groupings_and_sums_tally_from_its_columns() {
    let publication = json!({
        "groupings": {"stage": {"of": "age", "groups": {"child": {"to": 17}, "adult": {"from": 18}}}},
        "tables": [{"name": "stages", "by": ["stage", "sex"]}, {"name": "pay", "by": ["sex"], "sum": "income"}],
    });
    let folder = Folder::new().with("p.json", publication.to_string());
    let answers =
        round_trip(&folder, "p.json --domain domain.json", "--records people.csv --rho 0.5 --output-dir out");
    assert_eq!(rows(&folder.read("out/stages.csv"))[1][2], answers[0].to_string());
}

#[test]
fn without_a_domain_bins_are_numbered() {
    let folder = Folder::new().with("axes.json", r#"{"axis1": 2, "axis2": 2}"#);
    folder.ok("plan prefix:2,identity:2 --rho 1 -o p.plan");
    let report = folder.json(&format!("release p.plan --counts four.csv --rho 0.5 {WHOLE}"));
    let again = folder.json(&format!("release p.plan --records s.csv --domain axes.json {EXACT}"));
    assert_eq!(rounded(&report), rounded(&again));
}

#[test]
fn no_records_one_record_and_pure_noise_each_tally() {
    let folder = Folder::new().with("none.csv", "age,sex\n").with("one.csv", "age,sex\n7,female\n");
    let source = "prefix:age,identity:sex --domain domain.json";
    for (data, file) in [("none.csv", "age,sex\n"), ("one.csv", "age,sex\n7,female\n")] {
        round_trip(&folder, source, &format!("--records {data} {EXACT}"));
        assert_eq!(folder.read("s.csv"), file);
    }
    for total in ["", "--total 50"] {
        round_trip(&folder, source, &format!("--records none.csv --epsilon 0.01 {total}"));
    }
    assert_eq!(rows(&folder.read("s.csv")).len(), 51);
}

#[test]
fn one_measurement_gives_the_same_bytes_on_any_threads() {
    let folder = Folder::new();
    folder.ok("plan marginals:2 --domain domain.json --rho 1 -o p.plan");
    folder.ok("measure p.plan --records people.csv --rho 1 -o m");
    let to_file = folder.ok(&format!("estimate p.plan m {WHOLE} --threads 1"));
    let piped = folder.ok("estimate p.plan m --projection whole --synthetic - -o answers.csv --threads 3");
    assert_eq!((piped.stdout, folder.read("answers.csv")), (folder.read("s.csv"), to_file.stdout));
    assert_eq!(folder.ok("estimate p.plan m --projection whole --synthetic -").stdout, folder.read("s.csv"));
}

#[test]
fn the_top_of_the_file_is_like_the_whole() {
    let folder = Folder::new().with("counts.csv", "1000\n2000\n3000\n4000\n");
    folder.ok(&format!("release identity:4 --counts counts.csv {EXACT} {WHOLE}"));
    let top = &rows(&folder.read("s.csv"))[1..=100];
    for (bin, share) in [("0", 10), ("1", 20), ("2", 30), ("3", 40)] {
        assert!(top.iter().filter(|row| row[0] == bin).count().abs_diff(share) <= 3, "{top:?}");
    }
}

#[test]
fn the_output_says_what_the_records_are_good_for() {
    let line = format!("release identity:4 --counts four.csv {EXACT} {WHOLE} --quiet --json");
    let ran = Folder::new().ok(&line);
    let said = &serde_json::from_str::<Value>(&ran.stdout).unwrap()["synthetic"];
    assert_eq!((&said["records"], &said["columns"]), (&json!(100), &json!(["axis1"])));
    for text in [said["caveat"].as_str().unwrap(), &ran.stderr] {
        assert!(text.contains("faithful only on the queries that were measured"), "{text}");
    }
}

#[test]
fn what_cannot_be_written_is_refused_with_nothing_spent() {
    let folder = Folder::new().with("taken.json", r#"{"age": {"size": 100, "missing": [99]}}"#);
    folder.ok("ledger year --rho 1");
    let line = "release marginals:1 --records people.csv --ledger year --share 1/2";
    for (options, words) in [
        ("--synthetic s.csv", "pass --projection whole"),
        ("--synthetic s.csv --projection nearest", "pass --projection whole"),
        ("--projection whole --synthetic people.csv", "overwrite an input"),
        ("--projection whole --synthetic s.csv -o s.csv", "two outputs"),
        ("--projection whole --synthetic nowhere/s.csv", "folder does not exist"),
        ("--projection whole --synthetic - --json", "mixed"),
        ("--projection whole --synthetic - -o -", "mixed"),
        ("--projection whole --synthetic s.csv --total 1000000000", "leave out --synthetic"),
    ] {
        folder.refuses(&format!("{line} --domain domain.json {options}"), &[words]);
    }
    folder.refuses(&format!("{line} --domain taken.json {WHOLE}"), &["no value falls in the bin \"99\""]);
    assert_eq!(number(&folder.json("ledger year")["spent"]), 0.0);
}

#[test]
fn too_many_noisy_records_cost_the_file_and_not_the_answers() {
    for (count, words) in [(1_500_000_000, "the answers stand"), (3_000_000_000i64, "no synthetic records")] {
        let folder = Folder::new().with("counts.csv", format!("{count}\n"));
        let ran = folder.run(&format!("release identity:1 --counts counts.csv {EXACT} {WHOLE} --json"));
        assert!(ran.status == Some(1) && ran.stderr.contains(words), "{}", ran.stderr);
        assert_eq!(rounded(&serde_json::from_str(&ran.stdout).unwrap()), [count]);
        assert!(!folder.path("s.csv").exists());
    }
}

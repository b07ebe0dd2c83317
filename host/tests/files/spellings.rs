//! Stand-ins for blanks, the bin of other values, and aliases.

use geodp_host::internal::Domain;
use geodp_host::{Dataset, Options, Plan, Value};

use crate::domain::column;
use crate::{assert_refused, file, release_of, rounded, workload};

fn counts(column: &str, options: &str, values: &[Value]) -> Vec<usize> {
    rounded(&release_of("identity:x", column, options, values).unwrap())
}

#[test]
fn common_stand_ins_are_blanks_only_on_request_and_unless_they_are_labels() {
    let mut values = ["3.1", "", "NA", "n/a", "NaN", "NULL", "\\N", "#N/A"].map(Value::from).to_vec();
    values.extend([Value::Double(f64::NAN), Value::Single(f32::NAN)]);
    assert_eq!(counts(r#"{"edges": [0, 9], "missing": "common"}"#, "", &values), [1, 9]);
    let strict = r#"{"edges": [0, 9], "missing": true}"#;
    assert_eq!(counts(strict, "--on-invalid skip", &values), [1, 1]);
    assert_refused(release_of("identity:x", strict, "", &values).map(drop), &["\"NA\"", "\"common\""]);
    assert_eq!(counts(r#"{"labels": ["na", "ZA"], "missing": "common"}"#, "", &values[1..]), [1, 0, 8]);
}

#[test]
fn a_listed_number_is_blank_in_any_type_even_inside_the_bins() {
    let values =
        ["99".into(), "99.0".into(), 99.into(), 99.0.into(), Value::Single(-99.9), "?".into(), "-1".into()];
    let missing = r#""missing": [99, "-99.9", "?"]"#;
    assert_eq!(counts(&format!(r#"{{"edges": [-200, 200], {missing}}}"#), "", &values), [1, 6]);
    let codes = counts(&format!(r#"{{"size": 100, {missing}}}"#), "--on-invalid clamp", &values);
    assert_eq!([codes[0], codes[99], codes[100]], [1, 0, 6]);
}

#[test]
fn other_takes_every_value_but_a_blank() {
    let values = ["LOW.".into(), "low".into(), 2.0.into(), "mid".into(), f64::NAN.into(), Value::Blank];
    let keys = r#""labels": ["low", "high"], "aliases": {"low.": "low", "2": "high"}, "other": true"#;
    assert_eq!(counts(&format!(r#"{{{keys}, "missing": true}}"#), "", &values), [2, 1, 2, 1]);
    assert_eq!(counts(&format!("{{{keys}}}"), "--on-invalid skip", &values), [2, 1, 2]);
    let numbers = column(r#"{"size": 2, "other": true}"#);
    assert_eq!([false, true].map(|clamp| numbers.bin_text("7", clamp)), [Some(2), Some(1)]);
}

#[test]
fn other_values_and_blanks_are_left_out_of_means_and_quantiles() {
    let scores = r#"{"labels": [1, 2, 6], "other": true}"#;
    let values = ["1", "2", "6", "x", "x", "x", "x"].map(Value::from);
    let mut json = Vec::new();
    release_of("prefix:x", scores, "--mean x --quantiles 0.5", &values)
        .unwrap()
        .write_json(&mut json)
        .unwrap();
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(json["quantiles"][0]["value"], 2.0);
    assert!((json["means"][0]["value"].as_f64().unwrap() - 3.0).abs() < 0.01);
}

#[test]
fn runs_name_the_other_values_and_blanks_in_them() {
    let labels = workload(&["ranges:x"], r#"{"x": {"labels": ["a"], "other": true, "missing": true}}"#)
        .unwrap()
        .labels;
    let names: Vec<String> = labels.rows_at(0..6).into_values().flatten().collect();
    assert_eq!(
        names,
        ["a..a", "a..a+(other)", "a..a+(other)+(missing)", "(other)", "(other)+(missing)", "(missing)"]
    );
}

#[test]
fn skipping_is_not_offered_where_no_row_would_be_left() {
    let mut options = Options::new("--rho 1").unwrap();
    options.set_domain(r#"{"x": 3}"#);
    let plan = Plan::new("identity:x", &options).unwrap();
    let offers_skip = |text: &str| {
        let error = Dataset::new(&plan, &options).unwrap().add_records_file(file(text).path()).unwrap_err();
        error.to_string().contains("skip")
    };
    assert_eq!(["x\nnorth\nsouth\n", "x\nnorth\n2\n"].map(offers_skip), [false, true]);
}

#[test]
fn the_canonical_form_of_spellings_reads_back() {
    let text = r#"{
        "a": {"missing": ["?", -99.0, "?"], "other": true, "labels": ["x", "y"], "aliases": {"z": "y", "w": "X"},
              "groups": {"rest": ["z", "(other)", null]}},
        "b": {"size": 100, "missing": [99], "aliases": {"none": 0}, "groups": {"old": {"from": 90}}},
        "c": {"size": 2, "missing": "Common", "other": false}, "d": {"size": 2, "missing": []}}"#;
    let canonical = concat!(
        r#"{"a":{"labels":["x","y"],"aliases":{"w":"x","z":"y"},"other":true,"missing":["-99","?"],"#,
        r#""groups":{"rest":[{"from":"y","to":"y"},"(other)",null]}},"#,
        r#""b":{"size":100,"aliases":{"none":"0"},"missing":["99"],"groups":{"old":[{"from":90,"to":99}]}},"#,
        r#""c":{"size":2,"missing":"common"},"d":{"size":2,"missing":true}}"#,
    );
    for text in [text, canonical] {
        assert_eq!(Domain::from_json(text).unwrap().to_json(), canonical);
    }
}

#[test]
fn spellings_that_contradict_each_other_are_refused() {
    for (keys, part) in [
        (r#""missing": ["a"]"#, "a label or an alias too"),
        (r#""missing": "NA""#, "\"common\""),
        (r#""aliases": {"a": "b"}"#, "a bin itself"),
        (r#""aliases": {"c": "d"}"#, "no bin"),
        (r#""aliases": {"(other)": "a"}, "other": true"#, "other values"),
        (r#""other": "rest""#, "neither true nor false"),
    ] {
        assert_refused(Domain::from_json(&format!(r#"{{"x": {{"labels": ["a", "b"], {keys}}}}}"#)), &[part]);
    }
}

#[test]
fn a_heading_that_comes_twice_is_picked_by_its_number() {
    let release = |name: &str| {
        let mut options = Options::new("--rho 1e9")?;
        options.set_domain(&format!(r#"{{"{name}": 3}}"#));
        let data = Dataset::new(&Plan::new(&format!("identity:{name}"), &options)?, &options)?;
        data.add_records_file(file("age,sex,age\n0,f,2\n").path())?;
        data.release(&options).map(|report| rounded(&report))
    };
    assert_refused(release("age"), &["both named", "\"age#2\""]);
    assert_eq!(release("age#1").unwrap(), [1, 0, 0]);
    assert_eq!(release("age#2").unwrap(), [0, 0, 1]);
}

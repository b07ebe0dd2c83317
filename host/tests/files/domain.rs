use geodp_host::internal::{Column, Domain, Format};

use crate::{assert_refused, file, savings};

pub fn column(json: &str) -> Column {
    Domain::from_json(&format!(r#"{{"x": {json}}}"#)).unwrap().columns()[0].clone()
}

#[test]
fn a_value_on_an_edge_has_one_stated_bin_or_is_invalid() {
    for column in [column(r#"{"edges": [0, 5, 10]}"#), column(r#"{"min": 0, "max": 10, "bins": 2}"#)] {
        for (text, plain, clamped) in [
            ("-1e-300", None, Some(0)),
            ("-0.0", Some(0), Some(0)),
            ("4.999999999999999", Some(0), Some(0)),
            ("5", Some(1), Some(1)),
            ("10", Some(1), Some(1)),
            ("10.000000000000002", None, Some(1)),
            ("inf", None, Some(1)),
            ("NaN", None, None),
            ("", None, None),
        ] {
            assert_eq!(
                (column.bin_text(text, false), column.bin_text(text, true)),
                (plain, clamped),
                "{text}"
            );
        }
    }
    let around_zero = column(r#"{"min": -1, "max": 1, "bins": 2}"#);
    assert_eq!([-1e-300, -0.0].map(|value| around_zero.bin_number(value, false)), [Some(0), Some(1)]);
}

#[test]
fn even_bins_start_at_the_decimals_that_people_write() {
    for (first, bins) in [(0, 100), (10, 60), (-730, 2999), (123_456, 777)] {
        let hundredths = |count: i32| format!("{count}e-2");
        let json = format!(
            r#"{{"min": {}, "max": {}, "bins": {bins}}}"#,
            hundredths(first),
            hundredths(first + bins)
        );
        let column = column(&json);
        for bin in 0..bins {
            assert_eq!(column.bin_text(&hundredths(first + bin), false), Some(bin as u32), "{json}");
        }
    }
}

#[test]
fn codes_are_whole_numbers_in_any_spelling() {
    let codes = column("5");
    let bins = ["3", " 3.0 ", "03", "３", "3.5", "5", "-1", "three"].map(|text| codes.bin_text(text, false));
    assert_eq!(bins, [Some(3), Some(3), Some(3), Some(3), None, None, None, None]);
    assert_eq!(["99", "-1", "3.5"].map(|text| codes.bin_text(text, true)), [Some(4), Some(0), None]);
}

#[test]
fn labels_match_loosely_only_where_one_fits() {
    let labels = column(r#"{"labels": ["Café", "ab", "AB", 7, true], "missing": true}"#);
    let bins =
        ["CAFE\u{301}", "ab", "AB", "Ab", "7.0", "TRUE", " ", "8"].map(|text| labels.bin_text(text, true));
    assert_eq!(bins, [Some(0), Some(1), Some(2), None, Some(3), Some(4), Some(5), None]);
}

#[test]
fn midpoints_come_with_the_largest_binning_error() {
    let income = column(r#"{"edges": [0, 10, 50], "missing": true}"#);
    assert_eq!((income.midpoints().unwrap(), income.binning_error()), (vec![5.0, 30.0, 0.0], 20.0));
    assert_eq!(column("[1, 2.5]").midpoints().unwrap(), [1.0, 2.5]);
    assert_refused(column(r#"{"edges": [0, "inf"]}"#).midpoints(), &["[0,inf]", "finite edges"]);
    assert_refused(column(r#"["a"]"#).midpoints(), &["no midpoint"]);
}

#[test]
fn the_canonical_form_is_fixed_and_reads_back() {
    let text = r#"// A comment
    { "age": {"groups": {"young": {"to": 17}, "odd": [3, 1, 2, null]}, "Size": 85.0, "missing": true},
      "côté": ["a, //", 2.0,],
      "pay": {"edges": [-0.0, 0.1, "inf"], "missing": false, "groups": {"high": {"from": 0.1}}},
      "height": {"bins": 4, "max": 2, "min": "1"}, }"#;
    let canonical = concat!(
        r#"{"age":{"size":85,"missing":true,"groups":{"young":[{"from":0,"to":17}],"odd":[{"from":1,"to":3},null]}},"#,
        r#""côté":{"labels":["a, //","2"]},"#,
        r#""pay":{"edges":[0.0,0.1,"inf"],"groups":{"high":[{"from":0.1,"to":"inf"}]}},"#,
        r#""height":{"min":1.0,"max":2.0,"bins":4}}"#,
    );
    for bytes in savings(text) {
        assert_eq!(Domain::read(file(bytes).path(), &Format::default()).unwrap().to_json(), canonical);
    }
    assert_eq!(Domain::from_json(canonical).unwrap().to_json(), canonical);
}

#[test]
fn a_faulty_domain_is_refused_by_name() {
    for (text, parts) in [
        ("{\"a\": 2,\n\"a\": 3}", &["line 2", "\"a\" appears twice"][..]),
        (r#"{"a": ["x", "x "]}"#, &["column \"a\"", "\"x\" appears twice"]),
        (r#"{"a": 0}"#, &["from 1 to"]),
        (r#"{"a": 2.5}"#, &["2.5"]),
        (r#"{"a": 1e12}"#, &["from 1 to"]),
        (r#"{"a": []}"#, &["no list of labels"]),
        (r#"{"a": {"edges": [1, 1]}}"#, &["increasing"]),
        (r#"{"a": {"edges": [1]}}"#, &["at least two"]),
        (r#"{"a": {"min": 1, "max": 0, "bins": 2}}"#, &["min less"]),
        (r#"{"a": {"min": 0, "max": 1, "bins": 4000000000}}"#, &["limit"]),
        (r#"{"a": {"min": 0, "max": 1}}"#, &["\"bins\""]),
        (r#"{"a": {"size": 2, "mising": true}}"#, &["\"mising\""]),
        (r#"{"a": {"size": 2, "groups": {"g": [2]}}}"#, &["group \"g\"", "0 to 1"]),
        (r#"{"a": {"size": 9, "groups": {"g": {"from": 5, "to": 2}}}}"#, &["backwards"]),
        (r#"{"a": {"edges": [0, 10, 20], "groups": {"g": {"to": 9}}}}"#, &["not the edge", "10"]),
        ("{\"a\": 2", &["not JSON"]),
        ("[1]", &["no columns"]),
        ("", &["no columns"]),
        (&"[".repeat(100_000), &["recursion limit"]),
    ] {
        assert_refused(Domain::from_json(text), parts);
    }
}

#[test]
fn a_stated_encoding_applies_to_a_domain_only_if_it_is_not_unicode() {
    let (text, format) =
        (r#"{"性別": 2}"#, crate::format(|format| format.encoding = "shift_jis".parse().ok()));
    for bytes in [text.as_bytes(), &encoding_rs::SHIFT_JIS.encode(text).0] {
        assert_eq!(Domain::read(file(bytes).path(), &format).unwrap().columns()[0].name(), "性別");
    }
}

#[test]
fn a_number_too_long_to_keep_its_digits_is_no_label() {
    assert_refused(Domain::from_json(r#"{"card": [123456789012345678901]}"#), &["label"]);
}

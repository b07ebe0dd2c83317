//! Bins of time. The moments here are those that Python's `zoneinfo` gives.

use geodp_host::internal::{Column, Domain};
use geodp_host::{TableColumn, Value};

use crate::domain::column;
use crate::{assert_refused, release_of, rounded};

const YEAR: &str = r#""from": "2026-01-01", "to": "2026-12-31""#;

fn steps(every: &str, more: &str) -> Column {
    column(&format!(r#"{{{YEAR}, "every": "{every}"{more}}}"#))
}

fn label_of(column: &Column, text: &str) -> Option<String> {
    column.bin_text(text, false).map(|bin| column.bin_label(bin))
}

fn labels(column: &Column) -> Vec<String> {
    (0..column.size()).map(|bin| column.bin_label(bin)).collect()
}

#[test]
fn every_spelling_that_leaves_no_doubt_is_read() {
    let hours = steps("hour", "");
    for text in [
        "2026-05-01T20:15:00",
        "2026-05-01 20:15",
        "2026-05-01T20",
        "2026-05-01 20:59:59.999999999999",
        "2026-05-01t20:15:00,5z",
        "2026-05-01 20:59:60 UTC",
        "2026-05-01 22:15:00+02",
        "2026-05-01 22:15:00 +0200",
        "2026-05-02T01:45+05:30",
        "2026-05-01 16:00:00−04:00",
        "2026-05-01T22:15:00+02:00[Europe/Berlin]",
        "2026-05-01 22:15:00 +0200 CEST",
        "20260501T201500Z",
        "20260501201500",
        "2026/5/1 8:15 PM",
        "2026.05.01 20:15",
        "2026-W18-5T20:15",
        "2026-121T20:15",
        "2026年5月1日 20:15",
        "1 May 2026 20:15",
        "01MAY2026:20:15:00",
        "01/May/2026:22:15:00 +0200",
        "Fri, 01 May 2026 20:15:00 GMT",
        "Fri May  1 20:15:00 2026",
        "Fri May  1 20:15:00 UTC 2026",
        "Fri May 1 22:15:00 2026 +0200",
        "Fri May 01 2026 22:15:00 GMT+0200 (Central European Summer Time)",
        "2026-05-01T18-02",
        "May 1st, 2026, 8:15\u{202f}pm",
    ] {
        assert_eq!(label_of(&hours, text).as_deref(), Some("2026-05-01T20:00"), "{text}");
    }
    for text in ["2026-05-01", "2026-04-30T24:00", "20260501", "20260501.0", "2026-05-01 12:30 AM"] {
        assert_eq!(label_of(&hours, text).as_deref(), Some("2026-05-01T00:00"), "{text}");
    }
}

#[test]
fn what_is_doubtful_or_unreal_is_invalid_even_under_clamp() {
    let days = steps("day", "");
    for text in [
        "03/04/2026",
        "13/04/2026",
        "3.4.2026",
        "3-Apr-26",
        "26-04-03",
        "2026-02-29",
        "2026-05-011",
        "2026-05-01 24:01",
        "2026-05-01 08:60",
        "2026-05-01 13:00 PM",
        "2026-05-01 08:15 IST",
        "Fri May  1 08:15:00 IST 2026",
        "2026-05-02_10-15",
        "2026-05-02 10-15",
        "2026-05-02 08:15:00 +00:00 PM",
        "2026-05",
        "1777623300",
        "46143",
        "NaN",
    ] {
        assert_eq!(days.bin_text(text, true), None, "{text}");
    }
}

#[test]
fn both_ends_are_included_and_clamping_finds_them() {
    for (every, size, first, last) in [
        ("hour", 8760, "2026-01-01T00:00", "2026-12-31T23:00"),
        ("day", 365, "2026-01-01", "2026-12-31"),
        ("week", 53, "2026-01-01", "2026-12-31"),
        ("month", 12, "2026-01", "2026-12"),
        ("year", 1, "2026", "2026"),
    ] {
        let column = steps(every, "");
        assert_eq!(column.size(), size);
        assert_eq!(label_of(&column, "2026-01-01 00:00").unwrap(), first);
        assert_eq!(label_of(&column, "2026-12-31 23:59:59.9").unwrap(), last);
        let bins = |text| [false, true].map(|clamp| column.bin_text(text, clamp));
        assert_eq!(bins("2025-12-31 23:59:59.9"), [None, Some(0)]);
        assert_eq!(bins("2027-01-07"), [None, Some(size - 1)]);
        assert!((0..size).all(|bin| column.bin_text(&column.bin_label(bin), false) == Some(bin)));
    }
    assert_eq!(steps("day", "").bin_text("2027-01-01", false), None);
    assert_eq!(label_of(&steps("month", ""), "Sept 2026").unwrap(), "2026-09");
    let fiscal = column(r#"{"from": "2024-04-06", "to": "2026-04-05", "every": "year"}"#);
    assert_eq!(labels(&fiscal), ["2024-04-06", "2025-04-06"]);
}

#[test]
fn listed_edges_follow_the_rule_for_numbers() {
    let edges = column(r#"{"edges": ["-inf", "2026-05-01", "2026-05-02T12:00"], "zone": "+02:00"}"#);
    assert_eq!(labels(&edges), ["[-inf,2026-05-01T00:00)", "[2026-05-01T00:00,2026-05-02T12:00]"]);
    let texts = ["0001-01-01", "2026-04-30 22:00Z", "2026-05-02 12:00", "2026-05-02 12:00:00.001"];
    assert_eq!(texts.map(|text| edges.bin_text(text, false)), [Some(0), Some(1), Some(1), None]);
    assert_eq!(labels(&column(r#"{"edges": ["2026", "inf"]}"#)), ["[2026,inf]"]);
}

#[test]
fn hours_and_days_follow_the_zones_clock() {
    let in_zone = |zone: &str, from: &str, to: &str, every: &str| {
        column(&format!(r#"{{"from": "{from}", "to": "{to}", "every": "{every}", "zone": "{zone}"}}"#))
    };
    let spring = in_zone("Europe/Berlin", "2026-03-29", "2026-03-29", "hour");
    assert_eq!(spring.size(), 23);
    assert_eq!(label_of(&spring, "2026-03-29 02:30").unwrap(), "2026-03-29T03:00+02:00");
    let autumn = in_zone("europe/berlin", "2026-10-25", "2026-10-25", "hour");
    assert_eq!(autumn.size(), 25);
    let texts = ["2026-10-25 00:30Z", "2026-10-25 01:30Z", "2026-10-25 02:30", "2026-10-25 03:00"];
    assert_eq!(texts.map(|text| autumn.bin_text(text, false)), [2, 3, 2, 4].map(Some));

    let no_midnight = in_zone("America/Sao_Paulo", "2018-11-03", "2018-11-04", "day");
    assert_eq!(labels(&no_midnight), ["2018-11-03", "2018-11-04"]);
    let texts = ["2018-11-04 02:59:59Z", "2018-11-04 03:00Z", "2018-11-04", "2018-11-05 02:00Z"];
    assert_eq!(texts.map(|text| no_midnight.bin_text(text, false)), [Some(0), Some(1), Some(1), None]);
    assert_eq!(
        labels(&in_zone("Pacific/Apia", "2011-12-29", "2011-12-31", "day")),
        ["2011-12-29", "2011-12-31"]
    );
}

#[test]
fn a_stated_format_reads_what_is_doubtful_without_it() {
    for (format, text, label) in [
        ("%d/%m/%Y", "03/04/2026", Some("2026-04-03T00:00")),
        ("%m/%d/%Y", "3/4/2026 1:15 PM", Some("2026-03-04T13:00")),
        ("%m/%d/%Y", "13/04/2026", None),
        ("%d/%m/%Y", "2026-04-03 08:00", Some("2026-04-03T08:00")),
        ("%d.%m.%y %Hh", "03.04.26 08h", Some("2026-04-03T08:00")),
        ("%d/%m/%Y %H:%M%z", "03/04/2026 08:15+02", Some("2026-04-03T06:00")),
        ("unix", "1777622399.9", Some("2026-05-01T07:00")),
        ("unix-ms", "1777622400000", Some("2026-05-01T08:00")),
        ("unix-ns", "1777622399999999999", Some("2026-05-01T07:00")),
        ("spreadsheet", "46143.3333333333", Some("2026-05-01T08:00")),
    ] {
        let hours = steps("hour", &format!(r#", "format": "{format}""#));
        assert_eq!(label_of(&hours, text).as_deref(), label, "{format} {text}");
    }
    assert_eq!(steps("day", r#", "format": "%d/%m/%Y""#).bin_text("03/04/26", true), None);
    assert_eq!(steps("month", r#", "format": "%m/%Y""#).bin_text("04/2026", false), Some(3));
}

#[test]
fn a_typed_time_falls_where_its_text_does() {
    let seconds = 1_777_678_200;
    let values = [
        Value::Instant { seconds, nanoseconds: 1 },
        "2026-05-01 23:30:00.000000001+00:00".into(),
        Value::LocalTime { seconds, nanoseconds: 0 },
        "2026-05-01 23:30:00".into(),
        Value::Date { days: 20_574 },
        20_260_501.into(),
        Value::Date { days: 0 },
        "1970-01-01 00:00".into(),
        Value::Date { days: i64::MAX },
        Value::Instant { seconds: i64::MIN, nanoseconds: 0 },
    ];
    let days = r#"{"from": "2026-05-01", "to": "2026-05-02", "every": "day", "zone": "Europe/Berlin", "missing": ["1970-01-01"]}"#;
    assert_eq!(rounded(&release_of("identity:x", days, "--on-invalid clamp", &values).unwrap()), [5, 3, 2]);
    let open = r#"{"edges": ["-inf", "2026-05-01", "2026-05-02", "inf"]}"#;
    assert_eq!(rounded(&release_of("identity:x", open, "", &values[8..]).unwrap()), [1, 0, 1]);
    let dates = r#"["2026-05-01", "2026-05-02"]"#;
    assert_eq!(rounded(&release_of("identity:x", dates, "", &values[..5]).unwrap()), [5, 0]);
}

#[test]
fn runs_of_days_have_labels_and_tidy_ends() {
    let days = r#"{"from": "2026-04-30", "to": "2026-05-02", "every": "day", "missing": true,
        "groups": {"may": "2026-05", "early": {"to": "2026-05-01"}}}"#;
    let values = ["2026-04-30", "2026-05-01", "2026-05-01", "2026-05-02", ""].map(Value::from);
    let release = |workload, options| release_of(workload, days, options, &values);
    let windows = release("windows:2:x", "--tidy").unwrap().columns();
    let texts = |name: &str| match windows.iter().find(|(heading, _)| heading == name) {
        Some((_, TableColumn::Labels { distinct, .. })) => distinct.clone(),
        _ => panic!("there is no column of text named {name}"),
    };
    assert_eq!(texts("x")[..2], ["2026-04-30..2026-05-01", "2026-05-01..2026-05-02"]);
    assert_eq!(texts("x_to"), ["2026-05-01", "2026-05-02", ""]);
    assert_eq!(rounded(&release("groups:x", "").unwrap()), [3, 3]);
    assert_refused(release("sum:x", "").map(drop), &["no sum or mean", "--quantiles"]);
}

#[test]
fn a_message_names_the_real_fix_and_never_one_that_drops_every_row() {
    let days = format!(r#"{{{YEAR}, "every": "day"}}"#);
    for (column, value, fix) in [
        (&*days, "13/04/2026", "%d/%m/%Y"),
        (&days, "1777622400", "\"unix\""),
        (&days, "08:15:00", "no date"),
        (&days, "Sat May  2 08:15:00 CEST 2026", "unknown spelling"),
        (&days, "2026-05", "several bins"),
        ("365", "2026-05-01 08:15:00", "\"every\""),
        (r#"["mon", "tue"]"#, "2026-05-01", "\"every\""),
    ] {
        let message =
            release_of("identity:x", column, "", &[value.into()]).map(drop).unwrap_err().to_string();
        assert!(message.contains(fix) && !message.contains("skip"), "{message}");
    }
}

#[test]
fn the_canonical_form_of_times_reads_back() {
    let text = r#"{
        "a": {"every": "Month", "to": "2026-12-31", "from": "2026-01-01 00:00", "groups": {"q1": {"to": "2026-03-31"}}},
        "b": {"edges": ["2026-05-01", "inf"], "zone": "europe/berlin", "format": "UNIX", "groups": {"all": {}}},
        "c": {"from": "2026-10-25", "to": "2026-10-25", "every": "hour", "zone": "Europe/Berlin",
              "groups": {"again": "2026-10-25T01:00Z"}}}"#;
    let canonical = concat!(
        r#"{"a":{"from":"2026-01","to":"2026-12","every":"month","zone":"UTC","#,
        r#""groups":{"q1":[{"from":"2026-01","to":"2026-03"}]}},"#,
        r#""b":{"edges":["2026-04-30T22:00:00Z","inf"],"zone":"Europe/Berlin","format":"unix","#,
        r#""groups":{"all":[{"from":"2026-05-01","to":"inf"}]}},"#,
        r#""c":{"from":"2026-10-25T00:00","to":"2026-10-25T23:00","every":"hour","zone":"Europe/Berlin","#,
        r#""groups":{"again":[{"from":"2026-10-25T02:00+01:00","to":"2026-10-25T02:00+01:00"}]}}}"#,
    );
    for text in [text, canonical] {
        assert_eq!(Domain::from_json(text).unwrap().to_json(), canonical);
    }
}

#[test]
fn faulty_bins_of_time_are_refused_by_name() {
    for (keys, part) in [
        (r#""from": "2026-02-01", "to": "2026-01-31", "every": "day""#, "earlier"),
        (r#""from": "01/02/2026", "to": "2026-12-31", "every": "day""#, "like 2026-05-01"),
        (r#""from": "2026-01-31", "to": "2026-12-31", "every": "month""#, "not every month"),
        (r#""from": "2026-01-01T00:00+01:00", "to": 2026, "every": "day""#, "no zone"),
        (r#""from": 1000, "to": 9999, "every": "hour""#, "limit"),
        (r#""from": 2026, "to": 2026, "every": "fortnight""#, "\"week\""),
        (r#""from": 2026, "to": 2026, "every": "day", "zone": "Berlin""#, "Europe/Berlin"),
        (r#""from": 2026, "to": 2026, "every": "day", "format": "dd/mm/yyyy""#, "%d/%m/%Y"),
        (r#""from": 2026, "to": 2026, "every": "day", "format": "%d/%m/%Y %I:%M""#, "%p"),
        (r#""from": 2026, "to": 2026, "every": "month", "groups": {"g": "2026-01-15"}"#, "not the edge"),
        (r#""edges": ["2026-05-02", "2026-05-01"]"#, "increasing"),
        (r#""edges": ["2026-02-30", "2026-02-31"]"#, "not a date"),
        (r#""size": 3, "zone": "UTC""#, "bins of time"),
    ] {
        assert_refused(Domain::from_json(&format!(r#"{{"x": {{{keys}}}}}"#)), &[part]);
    }
}

use geodp_host::Matrix;
use geodp_host::internal::{Domain, Factor, Labels, Workload};

use crate::{Random, assert_refused, file, workload};

const DOMAIN: &str = r#"{
    "age": {"size": 3, "groups": {"young": {"to": 1}, "ends": [0, 2]}},
    "sex": ["F", "M"],
    "pay, net+": {"edges": [0, 10, 30], "missing": true}
}"#;

/// The header and each row, as read back from a plan's notes.
fn labelled(names: &[&str], domain: &str) -> Vec<String> {
    let labels = Labels::from_json(&workload(names, domain).unwrap().labels.to_json()).unwrap();
    let (mut lines, mut rows) = (vec![labels.header().join("|")], labels.rows());
    while let Some(cells) = rows.next_row() {
        lines.push(cells.join("|"));
    }
    assert_eq!(lines.len() as u64, 1 + labels.queries());
    lines
}

fn sizes(workload: &Workload) -> Vec<u32> {
    workload.axes().iter().map(|axis| axis.size).collect()
}

fn matrix(rows: usize, entries: &[f64]) -> Factor {
    Factor::Matrix(Matrix::new(rows, entries.len() / rows, entries.to_vec()).unwrap().into())
}

#[test]
fn the_first_factor_varies_slowest() {
    let expected = ["axis1|axis2", "<=0|0..0", "<=0|0..1", "<=0|1..1", "<=1|0..0", "<=1|0..1", "<=1|1..1"];
    assert_eq!(labelled(&["prefix:2,ranges:2"], ""), expected);
    let product = workload(&["identity:SEX, prefix:age"], DOMAIN).unwrap();
    assert_eq!(sizes(&product), [2, 3]);
    assert_eq!(product.terms[0].factors, [(0, Factor::Identity), (1, Factor::Prefix)]);
}

#[test]
fn numeric_bins_are_labelled_by_their_edges() {
    let names = ["identity:pay, net+", "prefix:pay, net+", "ranges:pay, net+"];
    let expected = "[0,10) [10,30] (missing) <10 <=30 <=30+(missing) \
        [0,10) [0,30] [0,30]+(missing) [10,30] [10,30]+(missing) (missing)";
    assert_eq!(labelled(&names, DOMAIN)[1..].join(" "), expected);
}

#[test]
fn marginals_come_by_size_and_then_in_lexicographic_order() {
    let axes = |name, domain| -> Vec<Vec<usize>> {
        let terms = workload(&[name], domain).unwrap().terms;
        terms.iter().map(|term| term.factors.iter().map(|factor| factor.0).collect()).collect()
    };
    let pairs = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]];
    assert_eq!(axes("marginals:2:2x5x7x2", ""), pairs);
    assert_eq!(axes("marginals:0-2", DOMAIN), [&[][..], &[0], &[1], &[2], &[0, 1], &[0, 2], &[1, 2]]);
    assert_eq!(axes("marginals:pay, net+*age+sex", DOMAIN), [&[0, 1][..], &[2]]);
    assert_eq!(labelled(&["marginals:1:sex*age"], DOMAIN), ["sex|age", "F|*", "M|*", "*|0", "*|1", "*|2"]);
}

#[test]
fn also_shares_axes_and_puts_later_terms_in_their_order() {
    let names = ["groups:age", "identity:sex,sum:age@2.5", "total"];
    let parsed = workload(&names, DOMAIN).unwrap();
    assert_eq!(parsed.terms.iter().map(|term| term.weight).collect::<Vec<_>>(), [1.0, 2.5, 1.0]);
    assert_eq!(parsed.terms[0].factors, [(0, matrix(2, &[1.0, 1.0, 0.0, 1.0, 0.0, 1.0]))]);
    assert_eq!(parsed.terms[1].factors, [(0, matrix(1, &[0.0, 1.0, 2.0])), (1, Factor::Identity)]);
    assert_eq!(labelled(&names, DOMAIN), ["age|sex", "young|*", "ends|*", "sum|F", "sum|M", "*|*"]);
    assert_eq!(workload(&["sum:pay, net+"], DOMAIN).unwrap().labels.binning_errors(), [("pay, net+", 10.0)]);
    assert_eq!(labelled(&["total:2,total:3", "total:6"], ""), ["axis1|axis2", "*|*", "*|*"]);
}

#[test]
fn sizes_and_bare_matrices_cover_the_whole_domain() {
    let wide = file("1,".repeat(18));
    let wide = wide.path().to_str().unwrap();
    assert_eq!(workload(&[wide], DOMAIN).unwrap().axes()[0].columns, ["age", "sex", "pay, net+"]);
    assert_eq!(labelled(&[wide], DOMAIN), ["query", "0"]);
    assert_eq!(sizes(&workload(&["prefix:6,ranges:3"], DOMAIN).unwrap()), [6, 3]);
    assert_eq!(sizes(&workload(&["identity:18"], DOMAIN).unwrap()), [3, 2, 3]);
    assert_refused(workload(&["prefix:3"], DOMAIN), &["3x2x3", "prefix:age"]);
    assert_refused(workload(&[wide, "identity:sex"], DOMAIN), &["one axis"]);
}

#[test]
fn a_matrix_on_a_column_follows_its_header() {
    let gap = file("query,M,F\ngap,1,-1\n");
    let name = format!("total:age,{}:sex", gap.path().display());
    let Factor::Matrix(matrix) = &workload(&[&name], DOMAIN).unwrap().terms[0].factors[1].1 else { panic!() };
    assert_eq!(matrix.entries, [-1.0, 1.0]);
    assert_eq!(labelled(&[&name], DOMAIN), ["age|sex", "*|gap"]);
    assert_refused(workload(&[&name.replace(":sex", ":pay, net+")], DOMAIN), &["2 columns", "3 bins"]);
}

#[test]
fn a_plan_without_a_domain_takes_one_that_fits() {
    let labels = workload(&["prefix:3,identity:6"], "").unwrap().labels;
    let named = labels.with_domain(&Domain::from_json(DOMAIN).unwrap()).unwrap();
    assert_eq!(named.header(), ["age", "sex*pay, net+"]);
    assert_refused(named.with_domain(&Domain::from_json(r#"{"a": 3, "b": 6}"#).unwrap()), &["differs"]);
}

#[test]
fn a_faulty_name_is_refused_with_a_fix() {
    let hundred = format!("marginals:50:{}", ["2"; 100].join("x"));
    for (names, domain, parts) in [
        (&["prefx:3"][..], "", &["neither", "prefix:"][..]),
        (&["prefix"], "", &["prefix:100"]),
        (&["prefix:0"], "", &["from 1"]),
        (&["prefix:5000000000"], "", &["limit"]),
        (&["prefix:age"], "", &["--domain"]),
        (&["prefix:agee"], DOMAIN, &["\"agee\"", "\"sex\""]),
        (&["prefix:age,identity:age"], DOMAIN, &["twice"]),
        (&["groups:sex"], DOMAIN, &["no groups"]),
        (&["marginals:4"], DOMAIN, &["4 of 3"]),
        (&[&hundred], "", &["tables", "limit is 500000"]),
        (&["ranges:4000000000,ranges:9"], "", &["2^64"]),
        (&["prefix:4", "identity:5"], "", &["same sizes"]),
        (&["prefix:4", "total@0"], "", &["weight"]),
        (&["total"], "", &["total:N"]),
        (&["absent.csv"], "", &["absent.csv", "no such file"]),
    ] {
        assert_refused(workload(names, domain), parts);
    }
}

#[test]
fn any_name_gives_as_many_labels_as_queries_or_an_input_error() {
    let pieces = [
        "prefix:",
        "ranges:",
        "marginals:",
        "total",
        "sum:",
        "age",
        "sex",
        "0",
        "2",
        "3",
        ":",
        ",",
        "x",
        "*",
        "+",
        "-",
        "@",
        "é",
    ];
    let mut random = Random(2);
    for round in 0..20_000 {
        let (name, domain) = (random.text(&pieces, 5), ["", DOMAIN][round % 2]);
        match workload(&[&name], domain) {
            Ok(parsed) if parsed.labels.queries() < 1000 => drop(labelled(&[&name], domain)),
            other => assert!(other.err().is_none_or(|error| error.exit_status() == 2), "{name:?}"),
        }
    }
}

#[test]
fn damaged_labels_are_refused() {
    let json = workload(&["groups:age,identity:sex"], DOMAIN).unwrap().labels.to_json();
    for (from, to) in
        [(r#""size":2"#, r#""size":9"#), ("[1,", "[2,"), ("identity", "groups"), (r#"["sex"]"#, r#"["x"]"#)]
    {
        assert!(json.contains(from), "{json}");
        assert_refused(Labels::from_json(&json.replace(from, to)), &["damaged"]);
    }
}

#[test]
fn a_saved_plan_cannot_send_a_table_outside_its_folder() {
    let notes = |name: &str| {
        let publication = format!(r#""publication": {{"title": null, "tables": [{{"name": "{name}"}}]}}"#);
        format!(r#"{{"domain": null, "axes": [{{"size": 2, "columns": []}}], "terms": [[]], {publication}}}"#)
    };
    let opens = |name| geodp_host::internal::Labels::from_json(&notes(name)).is_ok();
    assert_eq!(["all", "../all", "/all"].map(opens), [true, false, false]);
}

#[test]
fn a_column_can_be_named_whatever_marks_it_holds() {
    let domain = r#"{"p@10": 2, "q": 2, "q@2": 2, "a": 2, "b": 2, "a,b": 2, "a*b": 2, "a+b": 2, "1:2": 2}"#;
    for (text, columns, weight) in [
        ("identity:p@10", &["p@10"][..], 1.0),
        ("identity:p@10@3", &["p@10"], 3.0),
        ("marginals:a*p@10", &["a", "p@10"], 1.0),
        ("identity:q@2", &["q"], 2.0),
        (r#"identity:"q@2""#, &["q@2"], 1.0),
        (r#"prefix:"a,b",windows:1:"1:2"@4"#, &["a,b", "1:2"], 4.0),
        ("marginals:a*b", &["a", "b"], 1.0),
        (r#"marginals:"1:2"*"a*b"*"a+b""#, &["1:2", "a*b", "a+b"], 1.0),
    ] {
        let parsed = workload(&[text], domain).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(parsed.labels.header(), columns, "{text}");
        assert_eq!(parsed.terms[0].weight, weight, "{text}");
    }
}

#[test]
fn a_label_that_looks_like_all_is_escaped_where_all_appears() {
    let names = |texts: &[&str]| -> Vec<String> {
        let labels = workload(texts, r#"{"x": ["*", "\\*", "**"]}"#).unwrap().labels;
        labels.rows_at(0..4).into_values().flatten().collect()
    };
    assert_eq!(names(&["identity:x"]), ["*", r"\*", "**"]);
    assert_eq!(names(&["identity:x", "total"]), [r"\*", r"\\*", "**", "*"]);
}

use geodp_host::internal::{Counts, Format, Labels, arrange_counts, read_counts};
use geodp_host::{Heading, Result};

use crate::{Random, assert_refused, file, npy, workload};

const DOMAIN: &str = r#"{"age": 3, "sex": ["F", "M"]}"#;
const SURVEY: &str = r#"{
    "sex": ["f", "m"], "smoker": ["no", "yes"], "drinker": ["no", "yes"], "region": ["north", "south", "east"],
    "kids": 3, "rooms": 5, "owner": 2, "year": [2020, 2021], "age": {"edges": [0, 10, 20, 30]},
    "pay": {"edges": [0, 0.3333333, "inf"], "missing": true}, "share": ["25%", "50%"]
}"#;
const BY_POSITION: Option<&str> = Some("by position");

fn read(bytes: impl AsRef<[u8]>, name: &str, domain: &str) -> Result<Vec<u64>> {
    Ok(read_all(bytes, name, domain)?.cells)
}

fn read_all(bytes: impl AsRef<[u8]>, name: &str, domain: &str) -> Result<Counts> {
    read_counts(file(bytes).path(), &workload(&[name], domain)?.labels, &Format::default())
}

/// Written as `0 sex: F|M`: the dimension, any name, and the labels. An empty label is a blank.
fn heading(text: &str) -> Heading {
    let (place, labels) = text.split_once(": ").unwrap();
    let (dimension, name) = place.split_once(' ').unwrap_or((place, ""));
    let labels = labels.split('|').map(|label| (!label.is_empty()).then(|| label.to_owned())).collect();
    Heading { dimension: dimension.parse().unwrap(), name: name.into(), labels }
}

/// Arranges the counts 1, 2, 3, … under these headings.
fn arrange(headings: &[&str], name: &str, domain: &str) -> Result<Counts> {
    let headings: Vec<Heading> = headings.iter().map(|text| heading(text)).collect();
    let mut shape = vec![0; headings.last().unwrap().dimension + 1];
    headings.iter().for_each(|heading| shape[heading.dimension] = heading.labels.len());
    let values = (1..=shape.iter().product::<usize>() as u64).collect();
    arrange_counts(values, &shape, &headings, &workload(&[name], domain)?.labels)
}

#[track_caller]
fn assert_counts(counts: Result<Counts>, cells: &[u64], warning: Option<&str>) {
    let counts = counts.unwrap();
    assert_eq!(counts.cells, cells);
    match warning {
        Some(part) => assert!(counts.warnings.iter().any(|own| own.contains(part)), "{:?}", counts.warnings),
        None => assert_eq!(counts.warnings, [""; 0]),
    }
}

#[test]
fn counts_read_as_a_column_a_row_a_grid_or_a_labelled_list() {
    for text in [
        "0\n1\n2\n1200\n",
        "0,1,2,1200",
        "0 1\n2 1200\n",
        "count\n0.0\n1.000000000000000000e+00\n2\n1.2e3\n",
        "0;1,0\n2;1.200\n",
        "-0\n1.0\n2\n\"1,200\"\n",
        "cell,count\n0,0\n1,1\n2,2\n3,1200\n",
        "cell,count\n3,1200\n2,2\n1,1\n0,0\n",
        "from,count\n0,0\n10,1\n20,2\n30,1200\n",
        ",0\n0,0\n1,1\n2,2\n3,1200\n",
        "0;1\n2;1.200\n",
        "0\n1\n2\n\"1,200\"\n",
        "low,0\nmid,1\nhigh,2\ntop,1200\n",
    ] {
        assert_eq!(
            read(text, "prefix:4", "").unwrap_or_else(|error| panic!("{text:?}: {error}")),
            [0, 1, 2, 1200]
        );
    }
}

#[test]
fn counts_are_exact_past_what_a_double_holds() {
    let expected = [(1 << 53) + 1, (1 << 53) + 1, u64::MAX];
    assert_eq!(
        read("9007199254740993\n9007199254740993.0\n18446744073709551615", "total:3", "").unwrap(),
        expected
    );
    let data = expected.into_iter().flat_map(u64::to_be_bytes);
    assert_eq!(read(npy(">u8", "False", "(3,)", data), "total:3", "").unwrap(), expected);
}

#[test]
fn what_is_not_a_count_is_named_by_its_place() {
    for (text, parts) in [
        ("1\n-2\n", &["line 2", "negative"][..]),
        ("1\n2.5\n", &["line 2", "not a whole number"]),
        ("1\n9007199254740993.5\n", &["not a whole number"]),
        ("1\n1e-400\n", &["not a whole number"]),
        ("1\n18446744073709551616\n", &["over 2^64 - 1"]),
        ("1\n1e99999999999999999999\n", &["over 2^64 - 1"]),
        ("nan\n1\n", &["line 1", "finite"]),
        ("1.000\n250\n", &["line 1", "--decimal"]),
        ("1\n2\n3\n", &["3 counts", "2 cells"]),
        ("x\n2\n", &["1 counts below the heading \"x\"", "2 cells"]),
    ] {
        assert_refused(read(text, "identity:2", ""), parts);
    }
    assert_refused(
        read(npy("|i1", "False", "(2,)", [1, 255]), "identity:2", ""),
        &["-1 at index [1]", "negative"],
    );
    assert_refused(
        read(npy("<f8", "False", "(1,)", 2f64.powi(64).to_le_bytes()), "total:1", ""),
        &["over 2^64"],
    );
}

#[test]
fn labels_put_counts_in_the_domains_order() {
    assert_eq!(read("sex,n\nm,5\nF,7\n", "identity:sex", DOMAIN).unwrap(), [7, 5]);
    let crossed = read("age,M,F\n2,6,5\n0,2,1\n1,4,3\n", "prefix:age,identity:sex", DOMAIN);
    assert_eq!(crossed.unwrap(), [1, 2, 3, 4, 5, 6]);
    assert_refused(read("M,5\nW,7\n", "identity:sex", DOMAIN), &["\"W\""]);
}

#[test]
fn a_product_orders_its_cells_and_otherwise_the_domain_does() {
    assert_eq!(read("1 2 3 4 5 6", "identity:sex,prefix:age", DOMAIN).unwrap(), [1, 2, 3, 4, 5, 6]);
    assert_eq!(read("1 2 3 4 5 6", "marginals:sex+age", DOMAIN).unwrap(), [1, 3, 5, 2, 4, 6]);
    assert_refused(read("1 2\n3 4\n5 6\n", "identity:sex,prefix:age", DOMAIN), &["[3, 2]", "transpose"]);
    let fortran = npy("|u1", "True", "(2, 2, 2)", [1, 5, 3, 7, 2, 6, 4, 8]);
    assert_eq!(read(fortran, "marginals:1:2x2x2", "").unwrap(), [1, 2, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn counts_over_the_whole_domain_are_added_up_over_unused_columns() {
    assert_eq!(read("1 2\n3 4\n5 6\n", "identity:sex", DOMAIN).unwrap(), [9, 12]);
    assert_eq!(read("1 2\n3 4\n5 6\n", "prefix:age", DOMAIN).unwrap(), [3, 7, 11]);
    assert_eq!(read("1 2\n3 4\n5 18446744073709551615\n", "total", DOMAIN).unwrap(), [u64::MAX]);
}

#[test]
fn a_grouped_count_reads_the_same_beside_any_other() {
    for (text, expected) in [
        ("999\n\"2,500\"\n", [999, 2500]),
        ("\"1,000\"\n\"2,500\"\n", [1000, 2500]),
        ("999;2.500", [999, 2500]),
        ("1.000;2.500", [1000, 2500]),
    ] {
        assert_eq!(read(text, "identity:2", "").unwrap(), expected);
    }
    assert_refused(read("\"1,000\"\n\"0,000\"\n", "identity:2", ""), &["--decimal"]);
}

#[test]
fn counts_do_not_choose_between_commas_and_spaces() {
    assert_eq!(read("sex count\nF 999\nM 2,300\n", "identity:sex", DOMAIN).unwrap(), [999, 2300]);
    assert_eq!(read("band,count\nage 1,200\nage 2,300\n", "identity:2", "").unwrap(), [200, 300]);
    assert_eq!(read("sex count\nF 1,000\nM 2,300\n", "identity:sex", DOMAIN).unwrap(), [1000, 2300]);
    for text in ["who count\nF 1,000\nM 2,300\n", "Counts, by sex\nF 1,000\nM 2,300\n", "1,100 200"] {
        assert_refused(read(text, "identity:sex", DOMAIN), &["--delimiter space"]);
    }
    assert_refused(read("count\n1,999\n2,300\n", "identity:4", ""), &["--delimiter space"]);
    assert_eq!(read("a, b\n1,99\n2,300\n", "identity:4", "").unwrap(), [1, 99, 2, 300]);
}

#[test]
fn a_plan_cannot_have_counts_taken_for_labels() {
    let own = workload(&["identity:x"], r#"{"x": {"edges": [0, 100, 1e9]}}"#).unwrap().labels;
    let planned = Labels::from_json(&own.to_json()).unwrap();
    for labels in [&planned, &planned.with_domain(own.domain().unwrap()).unwrap()] {
        let read = |text: &str| {
            read_counts(file(text).path(), labels, &Format::default()).map(|counts| counts.cells)
        };
        assert_eq!(read("yes,no\n99,9000\n40,10\n").unwrap(), [9000, 10]);
        assert_refused(read("yes,no\n100,9000\n40,10\n"), &["--row-labels"]);
    }
}

#[test]
fn a_heading_that_names_a_column_marks_labels_even_where_counts_would_fit() {
    let read = |text| read(text, "identity:age", DOMAIN);
    assert_eq!(read("age,count\n2,7\n0,8\n1,9\n").unwrap(), [8, 9, 7]);
    assert_eq!(read(",age\n0,7\n1,8\n2,9\n").unwrap(), [7, 8, 9]);
    assert_refused(read("a,b\n2,7\n0,8\n1,9\n"), &["--row-labels"]);
    assert_eq!(read("count,age\n7,0\n8,1\n9,2\n").unwrap(), [7, 8, 9]);
    assert_refused(read("count,age\n7,1\n8,2\n9,3\n"), &["line 4", "\"3\""]);
}

#[test]
fn a_labelled_grid_reads_either_way_round() {
    for text in [
        "smoker,f,m\nno,100,200\nyes,3,4\n",
        ",m,f\nyes,4,3\nno,200,100\n",
        "f,m\n100,200\n3,4\n",
        "sex,no,yes\nf,100,3\nm,200,4\n",
        "sex,f,m\nno,100,200\nyes,3,4\n",
        "smoker,yes,no\nsex,,\nf,3,100\nm,4,200\n",
        "no,100,200\nyes,3,4\n",
        "smoker,m,f\n,(people),(people)\nno,200,100\nyes,4,3\n",
        "m,m,f,f\nyes,no,yes,no\n4,200,3,100\n",
    ] {
        assert_counts(read_all(text, "identity:sex,identity:smoker", SURVEY), &[100, 3, 200, 4], None);
    }
    let oblong = read_all("age,M,F\n2,6,3\n0,4,1\n1,5,2\n", "identity:sex,identity:age", DOMAIN);
    assert_counts(oblong, &[1, 2, 3, 4, 5, 6], None);
    let numeric = read_all(",2020,2021\n0,1,4\n1,2,5\n2,3,6\n", "identity:year,identity:kids", SURVEY);
    assert_counts(numeric, &[1, 2, 3, 4, 5, 6], None);
    assert_counts(read_all("smoker,f,m\nno,1,2\nyes,3,4\n", "identity:sex", SURVEY), &[4, 6], None);
}

#[test]
fn the_corner_tells_two_columns_with_the_same_labels_apart() {
    for (corner, cells) in [
        ("smoker", [1, 2, 3, 4]),
        ("Drinker", [1, 3, 2, 4]),
        ("drinker \\ smoker", [1, 3, 2, 4]),
        ("smoker/drinker", [1, 2, 3, 4]),
        ("", [1, 2, 3, 4]),
    ] {
        let text = format!("{corner},no,yes\nno,1,2\nyes,3,4\n");
        assert_counts(read_all(text, "identity:smoker,identity:drinker", SURVEY), &cells, None);
    }
    assert_refused(
        read("owner,0,1\nf,1,2\nm,3,4\n", "identity:sex,identity:owner", SURVEY),
        &["--header yes"],
    );
}

#[test]
fn labels_of_another_column_are_never_taken_by_position() {
    let three = |text| read(text, "identity:sex,identity:smoker,identity:owner", SURVEY);
    assert_eq!(three("m,5,6,7,8\nf,1,2,3,4\n").unwrap(), [1, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(three("f,1,2\nf,3,4\nm,5,6\nm,7,8\n").unwrap(), [1, 2, 3, 4, 5, 6, 7, 8]);
    assert_refused(three("no,1,2,3,4\nyes,5,6,7,8\n"), &["\"smoker\""]);
    assert_refused(three("f,m\n1,2\n3,4\n5,6\n7,8\n"), &["\"sex\""]);
    assert_refused(three("m,1,2\nm,3,4\nf,5,6\nf,7,8\n"), &["\"sex\""]);
    assert_refused(read("no,1\nyes,2\n", "identity:sex", SURVEY), &["\"smoker\""]);
}

#[test]
fn a_stray_label_among_bins_is_named() {
    for (text, column, stray) in [
        ("north,1\nsouth,2\nTotal,3\n", "region", "Total"),
        ("All,3\nsouth,2\neast,1\n", "region", "All"),
        ("north,1\nsuoth,2\neast,3\n", "region", "suoth"),
        ("north,1\nx,2\ny,3\n", "region", "x"),
        ("north,1\nsouth,2\neast,3\nTotal,6\n", "region", "Total"),
        ("north,south,Total\n1,2,3\n", "region", "Total"),
        (",n\n0,1\n1,2\nTotal,3\n", "kids", "Total"),
        ("kids,n\n0,1\n1,2\n99,3\n", "kids", "99"),
        ("\"[0,10)\",1\n\"[10,20)\",2\nTotal,3\n", "age", "Total"),
    ] {
        assert_refused(read(text, &format!("identity:{column}"), SURVEY), &[&format!("{stray:?}")]);
    }
    assert_refused(read("north,1\nsouth,2\n", "identity:region", SURVEY), &["\"east\"", "left out"]);
    assert_refused(read("north,1\nnorth,2\neast,3\n", "identity:region", SURVEY), &["\"north\"", "twice"]);
}

#[test]
fn labels_that_name_no_bins_warn_unless_they_confirm_the_order() {
    for (labels, column, warning) in [
        (["N", "S", "E"], "region", BY_POSITION),
        (["0-9", "10-19", "20-29"], "age", BY_POSITION),
        (["0", "1", "2+"], "kids", BY_POSITION),
        (["0", "18", "65"], "kids", BY_POSITION),
        (["0", "1", "2"], "region", None),
        (["1", "2", "3"], "kids", None),
        (["0", "1", "2"], "age", None),
        (["0", "10", "20"], "age", None),
        (["5", "15", "25"], "age", None),
        (["10", "20", "30"], "age", None),
    ] {
        let name = format!("identity:{column}");
        let text = format!(",n\n{},1\n{},2\n{},3\n", labels[0], labels[1], labels[2]);
        assert_counts(read_all(text, &name, SURVEY), &[1, 2, 3], warning);
        assert_counts(arrange(&[&format!("0: {}", labels.join("|"))], &name, SURVEY), &[1, 2, 3], warning);
    }
}

#[test]
fn values_under_their_columns_name_go_by_position_only_where_they_number_every_bin() {
    let domain = r#"{"k": {"edges": [0, 4, 8, 99]}, "sex": ["f", "m"]}"#;
    let doubt = Some("read as its values");
    let numbered = Some("not private");
    assert_counts(read_all("k,n\n1,10\n2,20\n3,30\n", "identity:k", domain), &[10, 20, 30], numbered);
    assert_counts(read_all(",k,n\n0,1,10\n1,2,20\n2,3,30\n", "identity:k", domain), &[60, 0, 0], doubt);
    assert_counts(read_all("k,n\n1,10\n2,20\n3,30\n9,1\n", "identity:k", domain), &[60, 0, 1], None);
    assert_counts(read_all("age,n\n10,1\n20,2\n30,3\n", "identity:age", SURVEY), &[1, 2, 3], numbered);
    assert_counts(arrange(&["0 k: 1|2|3"], "identity:k", domain), &[6, 0, 0], doubt);
    let both = "identity:k,identity:sex";
    assert_counts(arrange(&["0 k: 1|2|3", "1 sex: f|m"], both, domain), &[9, 12, 0, 0, 0, 0], doubt);
    assert_counts(arrange(&["0 sex: f|m", "1 k: 9|1"], both, domain), &[2, 4, 0, 0, 1, 3], None);
    assert_counts(read_all("k,f,m\n1,1,2\n2,3,4\n3,5,6\n", both, domain), &[1, 2, 3, 4, 5, 6], numbered);
    // Without the last row, these would be values.
    assert_counts(read_all("kids,n\n1,7\n2,8\n3,9\n", "identity:kids", SURVEY), &[7, 8, 9], numbered);
    assert_counts(arrange(&["0 kids: 1|2|3"], "identity:kids", SURVEY), &[1, 2, 3], numbered);
    assert_counts(read_all("bin,n\n1,7\n2,8\n3,9\n", "identity:kids", SURVEY), &[7, 8, 9], None);
    assert_counts(arrange(&["0 kids: 0|1|2+"], "identity:kids", SURVEY), &[1, 2, 3], BY_POSITION);
}

#[test]
fn times_are_never_taken_by_position() {
    let domain =
        r#"{"t": {"from": "2026-05-01", "to": "2026-05-03", "every": "day"}, "sex": ["f", "m"], "kids": 3}"#;
    for (labels, part) in [
        (["03/05/2026", "01/05/2026", "02/05/2026"], "\"format\""),
        (["3 May", "1 May", "2 May"], "\"format\""),
        (["46174", "46175", "46176"], "\"format\""),
        (["2026-06-01", "2026-06-02", "2026-06-03"], "\"2026-06-01\""),
    ] {
        for name in ["t", "day"] {
            let text = format!("{name},n\n{},3\n{},4\n{},1\n", labels[0], labels[1], labels[2]);
            assert_refused(read(text, "identity:t", domain), &[part]);
        }
        let nested = format!("0: {}", labels.map(|label| format!("{label}|{label}")).join("|"));
        assert_refused(arrange(&[&nested, "0: f|m|f|m|f|m"], "identity:t,identity:sex", domain), &[part]);
    }
    assert_eq!(read("day,n\n1,3\n2,4\n3,1\n", "identity:t", domain).unwrap(), [3, 4, 1]);
}

#[test]
fn a_series_goes_by_its_labels_and_absent_cells_count_zero() {
    for (heading, column, cells) in [
        ("0: m|f", "sex", &[2, 1][..]),
        ("0 region: east|north", "region", &[2, 0, 1]),
        ("0: f|F", "sex", &[3, 0]),
        ("0: south", "region", &[0, 1, 0]),
        ("0: 3|0", "rooms", &[2, 0, 0, 1, 0]),
        ("0: 0|1", "rooms", &[1, 2, 0, 0, 0]),
        ("0: 1.0|2.0", "kids", &[0, 1, 2]),
        ("0: True|False", "owner", &[2, 1]),
        ("0 owner: True", "owner", &[0, 1]),
        ("0: [20,30]|[0,10)", "age", &[2, 0, 1]),
        ("0: [20.0, 30.0)|[10.0, 20.0)", "age", &[0, 2, 1]),
        ("0: 20|0", "age", &[2, 0, 1]),
        ("0: (missing)|[0.333, inf)", "pay", &[0, 2, 1]),
        ("0: |[0.0, 0.333)", "pay", &[2, 0, 1]),
    ] {
        assert_counts(arrange(&[heading], &format!("identity:{column}"), SURVEY), cells, None);
    }
    let cut = arrange(&["0: (10.0, 20.0]|(-0.001, 10.0]"], "identity:age", SURVEY);
    assert_counts(cut, &[2, 1, 0], Some("right=False"));
    assert_counts(arrange(&["0: 2|0|1"], "prefix:3", ""), &[2, 3, 1], None);
    assert_counts(arrange(&["0: 3|2|0|1"], "identity:2,identity:2", ""), &[3, 4, 2, 1], None);

    let labels = workload(&["identity:sex"], SURVEY).unwrap().labels;
    let empty = Heading { dimension: 0, name: String::new(), labels: Vec::new() };
    assert_counts(arrange_counts(Vec::new(), &[0], &[empty], &labels), &[0, 0], None);
}

#[test]
fn a_cross_table_or_grouping_reads_in_any_order_of_levels() {
    for (headings, cells) in [
        (&["0 region: east|north", "1 sex: m|f"][..], [4, 0, 2, 3, 0, 1]),
        (&["0: m|f", "1: east|north"], [4, 0, 3, 2, 0, 1]),
        (&["0: south|east", "1: m"], [0, 0, 0, 0, 1, 2]),
        (&["0: east|east|north", "0: f|m|m"], [0, 0, 1, 3, 0, 2]),
        (&["0: f", "0: east"], [0, 0, 1, 0, 0, 0]),
        (&["0: no|yes|no", "0: east|east|north", "0: f|f|m"], [0, 0, 3, 3, 0, 0]),
        (&["0 rooms: 4|2", "0 sex: f|f", "1 region: south|north"], [6, 4, 0, 0, 0, 0]),
        (&["0: f|m", "0: east|north", "1: count"], [0, 0, 1, 2, 0, 0]),
        (&["0: 1|1|1|2|2|2", "0: east|south|north|east|south|north"], [3, 2, 1, 6, 5, 4]),
    ] {
        assert_counts(arrange(headings, "identity:sex,identity:region", SURVEY), &cells, None);
    }
}

#[test]
fn labels_in_memory_that_cannot_be_placed_are_refused() {
    for (headings, name, parts) in [
        (&["0: f|m|All", "1: no|yes|All"][..], "identity:sex,identity:smoker", &["\"All\""][..]),
        (&["0: 0|All", "1: f|All"], "identity:owner,identity:sex", &["\"All\""]),
        (&["0 sex: f|m", "1 smoker: no|All"], "identity:sex", &["\"All\""]),
        (&["0: f|f"], "identity:sex", &["twice"]),
        (&["0: f|f", "0: no|no"], "identity:sex,identity:smoker", &["twice"]),
        (&["0: f|"], "identity:sex", &["blank"]),
        (&["0: 7|0"], "identity:kids", &["\"7\""]),
        (&["0: 2|0|1"], "identity:age", &["\"2\""]),
        (&["0: [5, 15)|[0, 5)|[15, 30)"], "identity:age", &["[5, 15)"]),
        (&["0 drinker: no|yes"], "identity:smoker", &["\"drinker\""]),
        (&["0: f|m"], "identity:sex,identity:smoker", &["number of counts"]),
        (&["0: a|b|a", "0: no|no|yes"], "identity:sex,identity:smoker", &["\"a\""]),
        (&["0: 0|1", "0: 2|0"], "identity:kids,identity:rooms", &["not clear", "name"]),
    ] {
        assert_refused(arrange(headings, name, SURVEY), parts);
    }
}

#[test]
fn an_array_without_headings_reads_as_a_npy_file_does() {
    let labels = workload(&["identity:sex,prefix:age"], DOMAIN).unwrap().labels;
    let arrange = |length: u64, shape: &[usize]| arrange_counts((1..=length).collect(), shape, &[], &labels);
    assert_counts(arrange(6, &[2, 3]), &[1, 2, 3, 4, 5, 6], None);
    assert_counts(arrange(6, &[6]), &[1, 2, 3, 4, 5, 6], None);
    assert_refused(arrange(6, &[3, 2]), &["transpose"]);
    assert_refused(arrange(5, &[5]), &["number of counts"]);
    assert_refused(arrange(0, &[0]), &["number of counts"]);
    assert_refused(arrange(6, &[2, 2]), &["number of counts"]);
}

#[test]
fn grouped_records_give_their_own_tally_whichever_cells_are_empty() {
    const NAMES: [&str; 3] = ["kids", "rooms", "sex"];
    let domain = r#"{"kids": 3, "rooms": 5, "sex": ["f", "m"]}"#;
    let labels = workload(&["identity:rooms,identity:kids"], domain).unwrap().labels;
    let mut random = Random(7);
    for _ in 0..3000 {
        let mut groups: Vec<[usize; 3]> = Vec::new();
        for _ in 0..=random.below(8) {
            let group = [random.below(3), random.below(5), random.below(2)];
            if !groups.contains(&group) {
                groups.push(group);
            }
        }
        let mut expected = [0; 15];
        groups.iter().zip(1..).for_each(|([kids, rooms, _], count)| expected[rooms * 3 + kids] += count);

        let is_named = random.below(2) == 0;
        let level = |column: usize| {
            let label = |group: &[usize; 3]| match column {
                2 => Some(["f", "m"][group[2]].to_owned()),
                _ => Some(group[column].to_string()),
            };
            let name = if is_named { NAMES[column].into() } else { String::new() };
            Heading { dimension: 0, name, labels: groups.iter().map(label).collect() }
        };
        let mut headings: Vec<Heading> = (0..3).map(level).collect();
        headings.swap(0, random.below(3));
        headings.swap(1, 1 + random.below(2));
        match arrange_counts((1..=groups.len() as u64).collect(), &[groups.len()], &headings, &labels) {
            Ok(counts) => assert_eq!(counts.cells, expected, "{headings:?}"),
            Err(error) => {
                assert!(!is_named && error.to_string().contains("not clear"), "{headings:?}: {error}")
            }
        }
    }
}

#[test]
fn counts_in_a_spelling_that_is_not_read_are_not_dropped() {
    assert_refused(read("NA\n1\n2\n", "identity:2", ""), &["\"NA\"", "--header yes"]);
    assert_refused(read("1/3,5\n2/3,7\n", "identity:2", ""), &["\"1/3\"", "--row-labels yes"]);
    assert_refused(read("a,n/a\nb,1\nc,2\n", "identity:2", ""), &["\"n/a\"", "--header yes"]);
    for text in ["50%,25%\n7,5\n", "50%,7\n25%,5\n", "share,n\n50%,7\n25%,5\n"] {
        assert_counts(read_all(text, "identity:share", SURVEY), &[5, 7], None);
    }
}

#[test]
fn long_double_counts_are_right_or_refused() {
    let read = |values: [u128; 2]| {
        read(npy("<f16", "False", "(2,)", values.into_iter().flat_map(u128::to_le_bytes)), "identity:2", "")
    };
    let padding = 0x7FFC_1234 << 80;
    assert_eq!(read([padding | 0x4000_C000 << 48, padding]).unwrap(), [3, 0]);
    assert_eq!(read([padding, padding]).unwrap(), [0, 0]);
    assert_refused(read([0x4000_8000 << 96, 0]), &["long doubles", "astype"]);
}

use geodp_host::{Format, Labels, Result, read_counts};

use crate::{assert_refused, file, npy, workload};

const DOMAIN: &str = r#"{"age": 3, "sex": ["F", "M"]}"#;

fn read(bytes: impl AsRef<[u8]>, name: &str, domain: &str) -> Result<Vec<u64>> {
    Ok(read_counts(file(bytes).path(), &workload(&[name], domain)?.labels, &Format::default())?.cells)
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
    for text in ["sex count\nF 1,000\nM 2,300\n", "Counts, by sex\nF 1,000\nM 2,300\n", "1,100 200"] {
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
    assert_refused(read("count,age\n7,0\n8,1\n9,2\n"), &["labels first"]);
}

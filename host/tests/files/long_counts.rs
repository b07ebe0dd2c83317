//! Counts with a row for each group.

use geodp_host::internal::{Format, Labels, arrange_counts, read_counts};
use geodp_host::{Dataset, Heading, Options, Plan, Result};

use crate::{Random, assert_refused, file, savings, workload};

const DOMAIN: &str = r#"{
    "region": ["north", "south"], "sex": ["f", "m"], "kids": 3, "age": {"edges": [0, 18, 65, 120]},
    "day": {"from": "2026-05-01", "to": "2026-05-02", "every": "day", "zone": "+02:00"}
}"#;
const BY_SEX: &str = "identity:region,identity:sex";

fn read_for(text: impl AsRef<[u8]>, labels: &Labels) -> Result<Vec<u64>> {
    read_counts(file(text).path(), labels, &Format::default()).map(|counts| counts.cells)
}

fn read(text: impl AsRef<[u8]>, name: &str) -> Result<Vec<u64>> {
    read_for(text, &workload(&[name], DOMAIN)?.labels)
}

#[test]
fn groups_are_read_in_any_layout_and_absent_cells_count_zero() {
    for text in [
        "region,sex,n\nnorth,f,7\nsouth,m,2\n",
        "people;Sex;Region\n2;m;south\n7,0;f;north\n",
        ",region,sex,0\n0,north,f,7\n1,south,m,2\n",
        "\"region\" \"sex\" \"Freq\"\n\"1\" \"north\" \"f\" 7\n\"2\" \"south\" \"m\" 2\n",
        "region,kids,sex,n\nnorth,0,f,3\nnorth,2,f,4\nsouth,0,m,2\n",
        "shop,region,sex,count,share\na,north,f,3,0.33\nb,north,f,4,0.44\na,south,m,2,0.22\n",
        "Counts by region and sex\n\nregion,sex,n\nnorth,f,7\nsouth,m,2\n\nSource: census 2021,,\nNote: a, b\n",
        " region | sex | count\n--------+-----+------\n north  | f   |     7\n south  | m   |     2\n(2 rows)\n",
        "north,f,7\nsouth,m,2\n",
        "7,f,north\n2,m,south\n",
    ] {
        assert_eq!(read(text, BY_SEX).unwrap_or_else(|error| panic!("{text:?}: {error}")), [7, 0, 0, 2]);
    }
    for bytes in savings("region,sex,n\nnorth,f,7\nsouth,m,2\n") {
        assert_eq!(read(bytes, BY_SEX).unwrap(), [7, 0, 0, 2]);
    }
    assert_eq!(read("region,sex,n\n", BY_SEX).unwrap(), [0; 4]);
    assert_eq!(read("n,kids\n5,2\n", "identity:kids").unwrap(), [0, 0, 5]);
}

#[test]
fn labels_that_share_a_bin_add_up() {
    let hours = "day,n\n2026-05-01 08:00,1\n2026-05-01 21:00Z,2\n2026-05-01 22:00Z,4\n";
    assert_eq!(read(hours, "identity:day").unwrap(), [3, 4]);
    assert_eq!(read("age,n\n3,1\n17,2\n70,4\n", "identity:age").unwrap(), [3, 0, 4]);
    let domain =
        r#"{"x": {"labels": ["low"], "aliases": {"lo": "low"}, "other": true, "missing": "common"}}"#;
    let labels = workload(&["identity:x"], domain).unwrap().labels;
    assert_eq!(read_for("x,n\nlow,1\nlo,2\nmid,4\n(other),8\nNA,16\n,32\n", &labels).unwrap(), [3, 12, 48]);
    assert_refused(read_for("x,n\nlow,1\nTotal,3\n,2\n", &labels), &["\"Total\"", "totals"]);
}

#[test]
fn the_bin_of_other_values_takes_no_totals_and_hides_no_rows() {
    let domain = r#"{"region": {"labels": ["north", "Total Wine"], "other": true}, "sex": {"labels": ["f"], "missing": true}}"#;
    let labels = workload(&[BY_SEX], domain).unwrap().labels;
    let read = |rows: &str| read_for(format!("region,sex,n\nnorth,f,7\n{rows}"), &labels);
    for total in ["Total:", "north Total", "Grand Total", "All regions"] {
        assert_refused(read(&format!("{total},,7\n")), &[total, "totals"]);
    }
    for rows in ["west,,NA\neast,f,1\n", "west,,withheld\neast,f,1\n", "west,,\neast,f,1\n", "west,,NA\n"] {
        assert_refused(read(rows), &["line 3"]);
    }
    let rows = "Total Wine,f,1\n---,---,---\nregion,sex,n\nAllier,f,2\nSource: a, b, c\n";
    assert_eq!(read(rows).unwrap(), [7, 0, 1, 0, 2, 0]);
    assert_eq!(read("north ,f,1\nnorth,,2\nnorth,\"\",4\n").unwrap(), [8, 6, 0, 0, 0, 0]);
}

#[test]
fn all_is_a_value_where_it_has_no_parts_or_the_domain_lists_it() {
    assert_eq!(read("region,sex,plan,n\nnorth,f,all,7\nsouth,m,basic,2\n", BY_SEX).unwrap(), [7, 0, 0, 2]);
    let text = "sex,plan,n\nf,all,7\nf,basic,2\n";
    assert_refused(read(text, "identity:sex"), &["\"all\"", "list it in the domain"]);
    let labels =
        workload(&["identity:sex"], r#"{"sex": ["f", "m"], "plan": ["all", "basic"]}"#).unwrap().labels;
    assert_eq!(read_for(text, &labels).unwrap(), [9, 0]);
}

#[test]
fn a_fault_in_a_long_table_is_named() {
    for (rows, parts) in [
        ("north,f,7\nnorth,f,2\n", &["line 3", "twice"][..]),
        ("north,f,7\nTotal,,7\n", &["line 3", "\"Total\""]),
        ("north,f,7\nnorth,,7\n", &["line 3", "blank"]),
        ("north,f,7\nsouth,m,\n", &["line 3", "count is blank"]),
        ("north,f,<5\n", &["line 2", "\"<5\""]),
        ("north,f,1,000\n", &["line 2", "4 fields"]),
        ("north,f,1.000\nsouth,m,250\n", &["--decimal"]),
        ("north,f,7\nnorth;m;1\nsouth,m,2\n", &["line 3"]),
        ("north;f;7\n", &["line 2"]),
        ("north;f;7\nsouth,m,2\n", &["line 2"]),
    ] {
        assert_refused(read(format!("region,sex,n\n{rows}"), BY_SEX), parts);
    }
    for (text, part) in [
        ("region,gender,n\nnorth,f,7\nsouth,m,2\n", "no column \"sex\""),
        ("region,sex,a,b\nnorth,f,7,1\nsouth,m,2,1\n", "any of \"a\", \"b\""),
        ("region,sex\nnorth,f\nsouth,m\n", "--records"),
        ("shop,region,sex,n\na,north,f,7\nAll,north,f,7\n", "totals"),
        ("Table 1\narea,gender,n\nN,f,7\nS,m,2\nSource: census\n", "several columns hold labels"),
    ] {
        assert_refused(read(text, BY_SEX), &[part]);
    }
}

#[test]
fn a_plan_cannot_make_labels_and_counts_change_places() {
    let own =
        workload(&["identity:sex,identity:visits"], r#"{"sex": ["f", "m"], "visits": 3}"#).unwrap().labels;
    let planned = Labels::from_json(&own.to_json()).unwrap();
    assert_refused(read_for("sex,visits,age\nf,1,70\n", &planned), &["--domain"]);
    assert_eq!(read_for("sex,visits,n\nf,1,70\n", &planned).unwrap(), [0, 70, 0, 0, 0, 0]);
    assert_eq!(read_for("sex,visits,people\nf,1,70\n", &own).unwrap(), [0, 70, 0, 0, 0, 0]);
}

#[test]
fn a_frame_of_numbers_is_long_if_its_columns_are_named_so() {
    let labels = workload(&["identity:kids"], DOMAIN).unwrap().labels;
    let names = ["n", "age", "kids"].map(|name| Some(name.to_owned())).to_vec();
    let columns = [Heading { dimension: 1, name: String::new(), labels: names }];
    let counts = arrange_counts(vec![5, 30, 2, 6, 40, 2, 7, 30, 0], &[3, 3], &columns, &labels);
    assert_eq!(counts.unwrap().cells, [7, 0, 11]);
}

#[test]
fn groups_give_the_tally_of_their_records_on_a_grid_too_large_to_list() {
    let mut options = Options::new("--rho 1").unwrap();
    options.set_domain(r#"{"a": 40, "b": 40, "c": 40, "d": 40, "e": 40, "f": 40}"#);
    let plan = Plan::new("marginals:1", &options).unwrap();
    let mut random = Random(3);
    let mut records = "f,e,d,c,b,a\n".to_owned();
    let mut counts = "f,e,d,c,b,a,n\n".to_owned();
    for count in 1..20 {
        let group = [(); 6].map(|()| random.below(40).to_string()).join(",");
        records += &format!("{group}\n").repeat(count);
        counts += &format!("{group},{count}\n");
    }
    let [counted, grouped] = [(); 2].map(|()| Dataset::new(&plan, &options).unwrap());
    counted.add_records_file(file(records).path()).unwrap();
    grouped.set_counts_file(file(counts).path()).unwrap();
    assert_eq!(counted.save(&options).unwrap().saved(), grouped.save(&options).unwrap().saved());
}

//! Counting people, and not their rows.

use super::*;

const LIMITS: &str = "--id-column user --contributions 3 --per-cell 1";

/// Ann is active on two days, in two countries on one of them, and Bob on one.
fn visits() -> Folder {
    Folder::new()
        .with("visits.json", r#"{"day": 5, "country": ["de", "fr"]}"#)
        .with("visits.csv", "user,day,country\nann,0,de\nann,0,de\nann,0,fr\nann,2,de\nbob,0,de\nbob,0,de\n")
}

#[test]
fn with_one_row_a_cell_the_counts_are_of_people_in_the_columns_in_use() {
    let folder = visits();
    let release = |workload: &str| {
        format!("release {workload} --records visits.csv --domain visits.json {LIMITS} {EXACT}")
    };
    assert_eq!(rounded(&folder.json(&release("identity:day"))), [2, 0, 1, 0, 0]);
    assert_eq!(rounded(&folder.json(&release("total"))), [2]);
    assert_eq!(rounded(&folder.json(&release("identity:day,total:country"))), [3, 0, 1, 0, 0]);
    let said = folder.ok(&release("identity:day")).stderr;
    for words in ["at most 3 rows, and 1 in any one cell (limit enforced)", "dropped", "do not cover"] {
        assert!(said.contains(words), "{said}");
    }
    let one_in_all = release("identity:day").replace("--contributions 3", "");
    assert!(folder.ok(&one_in_all).stderr.contains("keeps one row of each person in all"));
}

#[test]
fn the_limit_travels_with_tallies_and_measurements_and_the_forecast_holds() {
    let folder = visits();
    let forecast = folder
        .json("plan identity:day --domain visits.json --rho 0.5 --contributions 3 --per-cell 1 -o plan");
    assert_near(number(&forecast["max_variance"]), 3.0);
    assert_eq!(folder.json(&format!("tally plan --records visits.csv {LIMITS} -o tally"))["per_cell"], 1);
    folder.ok("measure plan --tally tally --rho 0.5 -o whole");
    let report = folder.json("estimate plan whole");
    assert_eq!(report["guarantee"]["per_cell"], 1);
    assert_near(number(&report["max_variance"]), 3.0);

    let said = folder.ok("measure plan --tally tally --rho 0.5 --packed -o frame").stderr;
    assert!(said.contains("--contributions 3 --per-cell 1"), "{said}");
    let unpacked = folder.json("estimate plan frame --rho 0.5 --contributions 3 --per-cell 1");
    assert!(number(&unpacked["max_variance"]) < 3.1);
    folder.refuses("estimate plan frame --rho 0.5 --contributions 3", &["another budget"]);
    folder.refuses("estimate plan whole --per-cell 2", &["made with --per-cell 1"]);
}

#[test]
fn a_limit_for_each_cell_is_never_just_believed() {
    let folder = visits().with("counts.csv", "1\n2\n3\n4\n5\n");
    folder.ok("plan identity:day --domain visits.json --rho 1 -o plan");
    folder.ok("tally plan --records visits.csv --id-column user --contributions 3 -o tally");
    let claim = "--contributions 3 --per-cell 1 --rho 1";
    folder.refuses(&format!("release plan --records visits.csv {claim}"), &["--id-column"]);
    folder.refuses(&format!("release plan --counts counts.csv {claim}"), &["--id-column"]);
    folder.refuses(&format!("release plan --tally tally {claim}"), &["counted with"]);
    folder.refuses(&format!("inspect plan --prepared -o device {claim}"), &["--per-cell"]);
}

#[test]
fn a_stream_counts_people_in_each_step_with_its_usual_noise() {
    let folder = visits();
    let step = |state: &str, limits: &str| {
        let data = "--records visits.csv --domain visits.json";
        folder.json(&format!("stream total --steps 8 --state {state} {data} {limits} {EXACT}"))
    };
    let plain = step("plain", "--id-column user --contributions 3");
    let people = step("people", LIMITS);
    assert_eq!((rounded(&plain), rounded(&people)), (vec![5], vec![2]));
    assert_eq!(people["guarantee"], plain["guarantee"]);
    assert_eq!(people["std_errors"], plain["std_errors"]);
    assert_eq!(rounded(&step("people", LIMITS)), [4]);
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_memory_gives_one_message() {
    let ids: String = (0..130_000).map(|id| format!("{id:036},0\n")).collect();
    let folder = visits().with("many.csv", format!("user,day\n{ids}"));
    folder.ok("plan identity:day --domain visits.json --rho 1 -o plan");
    let tally = |ids: &str| {
        folder
            .shell(&format!("ulimit -v 100000; $GEODP tally plan --records many.csv {ids} --threads 1 -o -"))
    };
    assert_eq!(tally("").status, Some(0));
    let ran = tally("--id-column user");
    assert_eq!((ran.status, &*ran.stdout, ran.stderr.lines().count()), (Some(2), "", 1), "{}", ran.stderr);
    assert!(ran.stderr.contains("memory ran out"), "{}", ran.stderr);
}

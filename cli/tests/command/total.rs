//! `--total`: what is said of it, and what is refused.

use super::*;

const TABLES: &str = "prefix:age --also identity:region --also groups:age";

#[track_caller]
fn assert_tables_match(report: &Value, total: f64) {
    let answers = numbers(&report["answers"]);
    assert_eq!((answers[99], number(&report["std_errors"][99])), (total, 0.0));
    for table in [&answers[100..104], &answers[104..]] {
        assert!((table.iter().sum::<f64>() - total).abs() < 1e-6, "{table:?}");
    }
}

#[test]
fn a_fit_that_moves_a_sum_far_says_which_and_what_to_do() {
    let counts = "50\n".repeat(1500) + &"0\n".repeat(1500);
    let domain = r#"{"kind": 2, "place": 1500}"#;
    let folder = Folder::new().with("counts.csv", counts).with("kinds.json", domain);
    let line = "release identity:kind,identity:place --domain kinds.json --counts counts.csv --rho 0.5 --projection nearest";
    let said = folder.ok(line).stderr;
    assert!(said.contains("moved the total to 75,") && said.contains("whole, or --total"), "{said}");
    let moved = &folder.json(line)["fit"]["moved"];
    assert!(moved["column"].is_null() && number(&moved["fitted"]) > number(&moved["unbiased"]) + 400.0);
    assert_near(number(&moved["std_error"]), 3000f64.sqrt());

    let line = format!("{line} --total 75000");
    let said = folder.ok(&line).stderr;
    assert!(said.contains("moved a count by kind") && !said.contains("or --total"), "{said}");
    assert_eq!(folder.json(&line)["fit"]["moved"]["column"], "kind");
}

#[test]
fn answers_match_the_total_under_the_weaker_guarantee() {
    let folder = Folder::new();
    for (budget, name, weaker) in [
        ("--epsilon 1", "epsilon", 2.0),
        ("--rho 0.5", "rho", 2.0),
        ("--epsilon 1 --delta 1e-6 --method gaussian", "epsilon", 2.1229),
        ("--rho 0.5 --neighbours replace", "rho", 0.5),
    ] {
        let line = format!("release {TABLES} {PEOPLE} {budget} --total 2000");
        let report = folder.json(&line);
        assert_tables_match(&report, 2000.0);
        let guarantee = &report["guarantee"];
        assert_near(number(&guarantee[name]), weaker);
        assert_eq!((&guarantee["public_total"], &guarantee["neighbours"]), (&2000.into(), &"replace".into()));
        assert_eq!(
            guarantee["spent"],
            folder.json(&format!("plan {TABLES} --domain domain.json {budget}"))["guarantee"]
        );
        assert_near(
            number(&report["total_variance"]),
            numbers(&report["std_errors"]).iter().map(|e| e * e).sum(),
        );
    }
    let said = folder.ok(&format!("release {TABLES} {PEOPLE} --rho 0.5 --total 2000")).stderr;
    assert!(said.contains("only changes that keep it") && said.contains("at rho = 2 "), "{said}");
    assert!(said.contains("spent was rho = 0.5"), "{said}");
}

#[test]
fn whole_and_packed_measurements_add_up_to_one_total() {
    let folder = Folder::new();
    folder.ok(&format!("plan {TABLES} --domain domain.json --epsilon 1 -o p.plan"));
    folder.ok("measure p.plan --records people.csv --epsilon 1 -o a");
    folder.ok("measure p.plan --records people.csv --epsilon 1 --packed -o b");
    for projection in ["none", "nearest", "likeliest", "full"] {
        let report =
            folder.json(&format!("estimate p.plan a b --epsilon 1 --total 4000 --projection {projection}"));
        assert_tables_match(&report, 4000.0);
    }
    let wrong = folder.ok("estimate p.plan a --total 4000").stderr;
    assert!(wrong.contains("warning: --total is 4,000, but the noisy values suggest"), "{wrong}");
}

#[test]
fn a_simulation_states_the_smaller_error() {
    let folder = Folder::new();
    let line = "simulate identity:4 --counts four.csv --rho 0.5 --trials 2000 --total";
    let report = folder.json(&format!("{line} 100"));
    assert_near(number(&report["total_variance"]), 3.0);
    assert!((number(&report["mean_total_squared_error"]) - 3.0).abs() < 0.25, "{report}");
    assert!(number(&folder.json(&format!("{line} 102"))["mean_total_squared_error"]) > 3.25);
}

#[test]
fn a_total_that_cannot_help_says_so() {
    let said = Folder::new().ok(&format!("release sum:income {PEOPLE} --rho 1 --total 2000")).stderr;
    assert!(said.contains("does not measure the number of records"), "{said}");
}

#[test]
fn a_ledger_pays_for_the_measurement_and_nothing_for_a_refusal() {
    let folder = Folder::new();
    folder.ok("ledger year --rho 1");
    let line = "release prefix:4 --counts four.csv --rho 0.25 --ledger year --total";
    folder.refuses(&format!("{line} 100 --max-records 99"), &["total", "bound"]);
    folder.refuses(&format!("{line} 100 --copies 3"), &["copies", "total"]);
    for total in ["-1", "1.5", "18446744073709551615"] {
        folder.refuses(&format!("{line} {total}"), &["total"]);
    }
    assert_eq!(number(&folder.json("ledger year")["spent"]), 0.0);
    assert!(folder.ok(&format!("{line} 100")).stderr.contains("charged for the measurement alone"));
    assert_near(number(&folder.json("ledger year")["spent"]), 0.25);
}

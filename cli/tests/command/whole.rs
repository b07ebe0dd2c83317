//! `--projection whole`: what is said of it, where it runs, and what is refused.

use super::*;

#[track_caller]
fn whole_numbers(report: &Value) -> Vec<u64> {
    report["answers"].as_array().unwrap().iter().map(|answer| answer.as_u64().unwrap()).collect()
}

#[test]
fn answers_are_written_with_no_point_and_claim_no_certificate() {
    let folder = Folder::new();
    let line = "release identity:4 --counts four.csv --rho 0.1 --projection whole";
    let report = folder.json(line);
    assert_eq!(report["fit"]["records"], whole_numbers(&report).iter().sum::<u64>());
    assert_eq!((&report["biased"], report["fit"].get("duality_gap")), (&true.into(), Some(&Value::Null)));
    let ran = folder.ok(&format!("{line} --histogram cells.csv"));
    assert!(ran.stderr.contains("biased") && !ran.stderr.contains("gap"), "{}", ran.stderr);
    let counts = |text: &str| rows(text)[1..].iter().map(|row| row[1].parse().unwrap()).collect::<Vec<u64>>();
    assert_eq!(counts(&ran.stdout), counts(&folder.read("cells.csv")));
}

#[test]
fn a_sum_of_midpoints_keeps_its_fraction() {
    let folder = Folder::new().with("x.json", r#"{"x": {"edges": [0, 0.5]}}"#).with("x.csv", "x\n0.1\n");
    let line = format!("release sum:x --records x.csv --domain x.json {EXACT} --total 1 --projection whole");
    assert_eq!(rows(&folder.ok(&line).stdout)[1][1], "0.25");
    assert_eq!(numbers(&folder.json(&line)["answers"]), [0.25]);
}

#[test]
fn a_fit_that_stops_early_is_said_to_be_consistent_and_is() {
    let line = format!("release marginals:2 {PEOPLE} --rho 0.5 --projection whole --max-iterations 1 --tidy");
    let ran = Folder::new().ok(&format!("{line} --total 2000"));
    assert!(
        ran.stderr.contains("stopped before it had settled; the answers are whole and consistent"),
        "{}",
        ran.stderr
    );
    let table = rows(&ran.stdout);
    let [answer, name] =
        ["answer", "table"].map(|wanted| table[0].iter().position(|own| own == wanted).unwrap());
    let mut sums = std::collections::HashMap::new();
    table[1..]
        .iter()
        .for_each(|row| *sums.entry(&row[name]).or_insert(0) += row[answer].parse::<u64>().unwrap());
    assert!(sums.len() > 1 && sums.values().all(|&sum| sum == 2000), "{sums:?}");
}

#[test]
fn streams_fleets_and_simulations_take_it() {
    let folder = Folder::new();
    let whole = "--projection whole --synthetic s.csv";
    let step = format!("stream identity:4 --steps 2 --counts four.csv --state state {EXACT} {whole}");
    folder.ok(&step);
    assert_eq!(whole_numbers(&folder.json(&step)), [20, 40, 60, 80]);
    assert_eq!(rows(&folder.read("s.csv")).len(), 201);

    folder.ok("plan identity:4 --rho 1 -o p.plan");
    folder.ok("share p.plan --counts four.csv --period May -o report");
    for server in ["a", "b"] {
        folder.ok(&format!("tally p.plan --shares report.{server} --period May -o {server}.sum"));
        folder.ok(&format!("measure p.plan --tally {server}.sum --rho 1e6 -o {server}.half"));
    }
    assert_eq!(
        whole_numbers(&folder.json(&format!("estimate p.plan a.half b.half {whole}"))),
        [10, 20, 30, 40]
    );
    assert_eq!(rows(&folder.read("s.csv")).len(), 101);

    let seen = folder.json("simulate p.plan --counts four.csv --rho 1e6 --trials 3 --projection whole");
    assert_eq!(number(&seen["mean_total_squared_error"]), 0.0);
}

#[test]
fn a_total_too_large_to_hold_is_refused_with_nothing_spent() {
    let folder = Folder::new();
    folder.ok("ledger year --rho 1");
    for command in ["release", "simulate"] {
        let line =
            format!("{command} prefix:4 --counts four.csv --ledger year --share 1/2 --projection whole");
        folder.refuses(
            &format!("{line} --total 2147483648"),
            &["at most 2,147,483,647", "--projection nearest"],
        );
    }
    assert_eq!(number(&folder.json("ledger year")["spent"]), 0.0);
}

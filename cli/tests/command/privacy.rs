//! What the guarantee covers, and what no output may depend on.

use serde_json::json;

use super::*;

#[test]
fn the_guarantee_says_who_is_protected_and_whether_the_limit_was_enforced() {
    let folder = Folder::new().with("r.csv", "who,sex\n1,male\n1,male\n1,male\n1,male\n2,female\n");
    let line = format!("release identity:sex --records r.csv --domain domain.json {EXACT}");
    assert!(folder.ok(&line).stderr.contains("any one row"));
    assert!(
        folder.ok(&format!("{line} --contributions 3")).stderr.contains("at most 3 rows (limit assumed)")
    );
    let limited = format!("{line} --contributions 3 --id-column who");
    assert!(folder.ok(&limited).stderr.contains("at most 3 rows (limit enforced)"));
    let (one, three) = (folder.json(&line), folder.json(&limited));
    assert_eq!((rounded(&one), rounded(&three)), (vec![1, 4], vec![1, 3]));
    assert_near(number(&three["total_variance"]), 9.0 * number(&one["total_variance"]));
    assert_eq!(folder.ok(&format!("{line} --quiet")).stderr, "");
}

#[test]
fn merged_tallies_add_their_limits_unless_they_share_nobody() {
    let folder = Folder::new();
    folder.ok("plan total:4 --rho 1 -o plan");
    let months: Vec<String> = (1..=12).map(|month| format!("month{month}")).collect();
    months.iter().for_each(|month| {
        drop(folder.ok(&format!("tally plan --counts four.csv --contributions 5 -o {month}")))
    });
    for (flag, limit) in [("", 60.0), ("--disjoint-people", 5.0)] {
        folder.ok(&format!("tally plan --tally {} {flag} -o year", months.join(" ")));
        let report = folder.json("release plan --tally year --rho 0.5");
        assert_eq!(number(&report["guarantee"]["contributions"]), limit);
        assert_near(number(&report["std_errors"][0]), limit);
    }
    folder.refuses("release plan --tally year --rho 1 --contributions 1", &["own limit"]);
    folder.refuses("release plan --tally year ./year --disjoint-people --rho 1", &["twice"]);
}

#[test]
fn nothing_but_the_answers_depends_on_the_data() {
    let crowded = format!("sex\n{}", "male\nother\n".repeat(5000));
    let folder = Folder::new().with("empty.csv", "sex\n").with("crowded.csv", crowded);
    let [empty, crowded] = ["empty.csv", "crowded.csv"].map(|file| {
        let ran = folder.ok(&format!(
            "release identity:sex --records {file} --domain domain.json --on-invalid skip --epsilon 1 --json"
        ));
        let mut report: Value = serde_json::from_str(&ran.stdout).unwrap();
        ["answers", "lower", "upper"].iter().for_each(|name| drop(report[name].take()));
        (report, ran.stderr)
    });
    assert_eq!(empty, crowded);
}

#[test]
fn every_release_draws_new_noise_and_takes_no_seed() {
    let (folder, line) = (Folder::new(), "release prefix:4 --counts four.csv --rho 1");
    assert_ne!(folder.ok(line).stdout, folder.ok(line).stdout);
    folder.refuses(&format!("{line} --seed 1"), &["no seed"]);
}

#[test]
fn noise_is_sized_for_the_true_sensitivity() {
    for (matrix, options, sensitivity) in [
        ("1.5", "", 1.5),
        ("1\n1\n1", "--method spherical", 3f64.sqrt()),
        ("0,100", "", 100.0),
        ("-100,0", "", 100.0),
        ("1,-1", "--neighbours replace", 2.0),
        ("1,1,1", "--neighbours replace", 1.0),
    ] {
        let report = Folder::new().with("m.csv", matrix).json(&format!("plan m.csv --rho 0.5 {options}"));
        // The three repeated queries may be averaged, which is the least noise that covers them.
        let least = if options.contains("spherical") { 1.0 } else { sensitivity };
        let error = number(&report["max_variance"]).sqrt();
        assert!(error >= least && error <= 1.001 * sensitivity, "{matrix}: {error}");
    }
    let tiny = Folder::new().with("m.csv", "1e-200\n1e-200").with("c.csv", "7");
    assert_near(number(&tiny.json("release m.csv --counts c.csv --rho 0.5")["std_errors"][0]), 1e-200);
}

#[test]
fn sigma_is_never_below_the_exact_value() {
    let exact = [
        (10.0, 1e-5, 0.499_888_619_709_008_5),
        (1.0, 0.5, 0.507_065_031_476_331_4),
        (1.0, 1e-5, 3.730_631_634_815_942),
    ];
    for (epsilon, delta, sigma) in exact {
        let report = Folder::new()
            .json(&format!("plan total:1 --method gaussian --epsilon {epsilon} --delta {delta}"));
        assert!((sigma..1.0001 * sigma).contains(&number(&report["total_variance"]).sqrt()));
    }
}

#[test]
fn the_largest_counts_merge_without_error() {
    let folder = Folder::new().with("huge.csv", "2147483648\n4294967295\n18446744073709551615\n");
    folder.ok("plan identity:3 --rho 1 -o plan");
    folder.ok("tally plan --counts huge.csv -o a");
    folder.ok("tally plan --counts huge.csv -o b");
    let answers = numbers(&folder.json(&format!("release plan --tally a b {EXACT}"))["answers"]);
    assert_near(answers[0], 2f64.powi(32));
    assert_near(answers[2], 2f64.powi(65));
}

#[test]
fn heavy_noise_and_a_false_bound_still_give_finite_answers() {
    for projection in ["split", "full", "nearest", "likeliest"] {
        let options = format!("--method decomposition --projection {projection} --max-records 3");
        let report = Folder::new()
            .json(&format!("release prefix:4 --counts four.csv --epsilon 1e-6 --delta 1e-6 {options}"));
        assert!(numbers(&report["answers"]).iter().all(|answer| answer.is_finite()));
    }
}

#[test]
fn the_guarantee_in_json_is_the_budget_that_was_asked_for() {
    let report =
        Folder::new().json("release total:4 --counts four.csv --epsilon 2 --delta 1e-9 --neighbours replace");
    let expected = json!({
        "epsilon": 2.0, "delta": 1e-9, "neighbours": "replace", "contributions": 1, "enforced": false, "proven": true
    });
    assert_eq!(report["guarantee"], expected);
}

#[test]
fn an_unproven_sampler_needs_leave_and_is_named_in_every_output() {
    let sign = |row: u32, column: u32| if (31 * row + column + 7).pow(3) % 101 < 50 { "1" } else { "-1" };
    let line = |row| (0..30).map(|column| sign(row, column)).collect::<Vec<_>>().join(",") + "\n";
    let folder =
        Folder::new().with("m.csv", (0..12).map(line).collect::<String>()).with("c.csv", "3\n".repeat(30));
    let report =
        folder.json("plan m.csv --epsilon 1 --method k-norm --allow-unproven -o plan --emit-c plan.h");
    assert_eq!(report["guarantee"]["proven"], false);
    let measure = "measure plan --epsilon 1 --counts c.csv -o m";
    folder.refuses(measure, &["--allow-unproven"]);
    folder.refuses("share plan --counts c.csv --period may -o s", &["without --allow-unproven"]);
    let measured = folder.ok(&format!("{measure} --allow-unproven --quiet"));
    let ran = folder.ok("estimate plan m --quiet --projection nearest --histogram h.csv --plot p.svg");
    folder.ok("estimate plan m --projection whole --total 90 --synthetic s.csv");
    let files = ["plan.h", "h.csv", "p.svg", "s.csv"].map(|name| folder.read(name));
    for text in [measured.stderr, ran.stdout, ran.stderr].iter().chain(&files) {
        assert!(text.contains("unproven"), "{text}");
    }
}

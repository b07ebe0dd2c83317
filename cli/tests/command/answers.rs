//! What `release`, `estimate` and `simulate` print.

use geodp::owned::{Plan, Workload};
use geodp::{Factor, PlanOptions, PrivacyLoss};
use serde_json::json;

use super::*;

#[test]
fn a_release_labels_the_true_counts_of_the_records() {
    let folder = Folder::new();
    let (people, ran) =
        (folder.people(), folder.ok(&format!("release identity:region,identity:sex {PEOPLE} {EXACT}")));
    let table = rows(&ran.stdout);
    assert_eq!(table[0], ["region", "sex", "answer", "std_error", "lower", "upper"]);
    assert_eq!(table.len(), 9);
    for row in &table[1..] {
        let count = people.iter().filter(|person| person[3] == row[0] && person[2] == row[1]).count();
        let [answer, error, lower, upper] = [2, 3, 4, 5].map(|field| row[field].parse::<f64>().unwrap());
        assert_eq!(answer.round(), count as f64);
        assert_near(upper - lower, 2.0 * 1.96 * error);
    }
    assert_eq!(ran.stderr.lines().count(), 1);
}

#[test]
fn any_number_of_threads_gives_the_same_tally() {
    let folder = Folder::new();
    let many = folder.read("people.csv").repeat(60);
    let folder = folder.with("many.csv", many);
    folder.ok("plan marginals:sex*region+age --domain domain.json --rho 1 -o plan");
    folder.ok("tally plan --records many.csv --threads 1 -o one");
    folder.ok("tally plan --records many.csv --threads 5 -o five");
    assert_eq!(fs::read(folder.path("one")).unwrap(), fs::read(folder.path("five")).unwrap());
    assert_eq!(
        rounded(&folder.json(&format!("release plan --tally five {EXACT}")))[..8].iter().sum::<i64>(),
        120_000
    );
}

#[test]
fn one_measurement_gives_the_same_answers_in_csv_and_json() {
    let folder = Folder::new();
    folder.ok("plan prefix:4 --rho 0.5 -o plan");
    folder.ok("measure plan --rho 0.5 --counts four.csv -o m");
    let (report, table) = (folder.json("estimate plan m"), rows(&folder.ok("estimate plan m").stdout));
    for (field, name) in [(1, "answers"), (2, "std_errors"), (3, "lower"), (4, "upper")] {
        let printed: Vec<f64> = table[1..].iter().map(|row| row[field].parse().unwrap()).collect();
        assert_eq!(printed, numbers(&report[name]));
    }
    assert_eq!(report["labels"], json!(["<=0", "<=1", "<=2", "<=3"]));
    assert_eq!((&report["projection"], &report["biased"]), (&json!("none"), &json!(false)));
    let wide = folder.json("estimate plan m --simultaneous");
    assert!(number(&wide["upper"][0]) > number(&report["upper"][0]));
}

#[test]
fn a_fleet_adds_answers_and_variances_and_counts_no_device_twice() {
    let folder = Folder::new();
    folder.ok("plan prefix:4 --rho 1 -o plan");
    folder.ok("plan prefix:4 --rho 1 --stripped -o small");
    for (name, tag) in [
        ("a", ""),
        ("b", ""),
        ("c", "--tag meter-1"),
        ("d", "--tag meter-1"),
        ("e", "--tag="),
        ("f", "--tag="),
    ] {
        folder.ok(&format!("measure small {EXACT} --counts four.csv -o {name} {tag}"));
    }
    let (one, all) = (folder.json("estimate plan a"), folder.json("estimate plan a b c e f"));
    assert_eq!(rounded(&all), [50, 150, 300, 500]);
    assert_near(number(&all["total_variance"]), 5.0 * number(&one["total_variance"]));
    folder.refuses("estimate plan c a d", &["meter-1", "twice"]);
    folder.refuses("estimate plan e e", &["twice"]);
    folder.refuses("estimate small a", &["stripped"]);
}

#[test]
fn a_plan_from_another_program_gets_numbered_labels() {
    let workload = Workload::single(4, Factor::Prefix).unwrap();
    let plan = Plan::new(&workload, PrivacyLoss::Zcdp { rho: 1.0 }, &PlanOptions::default()).unwrap();
    let folder = Folder::new()
        .with("plan", plan.view().as_bytes())
        .with("d.json", r#"{"n": 4}"#)
        .with("r.csv", "n\n1\n3\n");
    let report = folder.json(&format!("release plan --counts four.csv {EXACT}"));
    assert_eq!((rounded(&report), &report["labels"]), (vec![10, 30, 60, 100], &json!(["0", "1", "2", "3"])));
    let from_records =
        folder.json(&format!("release plan --records r.csv --domain d.json {EXACT} --plot p.svg"));
    assert_eq!(rounded(&from_records), [0, 1, 1, 2]);
}

#[test]
fn projected_answers_say_that_they_are_biased_and_match_their_histogram() {
    let folder = Folder::new();
    let ran = folder
        .ok("release prefix:4 --counts four.csv --rho 1e-4 --projection nearest --histogram h.csv -o a.json");
    let report: Value = serde_json::from_str(&folder.read("a.json")).unwrap();
    assert!(report["biased"] == true && ran.stderr.contains("biased") && ran.stdout.is_empty());
    let mut sum = 0.0;
    for (row, answer) in rows(&folder.read("h.csv"))[1..].iter().zip(numbers(&report["answers"])) {
        let count: f64 = row[1].parse().unwrap();
        sum += count;
        assert!(count >= 0.0 && (sum - answer).abs() < 1e-6);
    }
    let bounded = "release prefix:4 --counts four.csv --rho 10 --max-records 5";
    assert!(folder.ok(bounded).stderr.contains("hint: --max-records"));
    assert!(
        folder.ok(&format!("{bounded} --projection nearest --quiet")).stderr.contains("more records than")
    );
}

#[test]
fn quantiles_and_means_are_those_of_each_group_without_its_blanks() {
    let domain = r#"{"g": ["a", "b"], "x": {"min": 0, "max": 10, "bins": 5, "missing": true}}"#;
    let records = "g,x\na,1\na,1\na,7\na,\na,\na,\nb,3\nb,9\nb,9\n";
    let folder = Folder::new().with("d.json", domain).with("r.csv", records);
    let data = format!("--records r.csv --domain d.json {EXACT}");
    for workload in ["identity:g,prefix:x", "prefix:x,identity:g"] {
        let report = folder.json(&format!("release {workload} {data} --quantiles 0.5"));
        let median =
            |group: usize| ["lower", "value", "upper"].map(|end| number(&report["quantiles"][group][end]));
        assert_eq!([median(0), median(1)], [[0.0, 1.0, 2.0], [8.0, 9.0, 10.0]]);
    }
    let ran = folder.ok(&format!("release identity:g,sum:x {data} --mean x"));
    let means: Vec<_> = rows(&ran.stdout).into_iter().filter(|row| row[1] == "mean").collect();
    assert_eq!((&*means[0][0], &*means[1][0]), ("a", "b"));
    assert_near(means[0][2].parse().unwrap(), 3.0);
    assert_near(means[1][2].parse().unwrap(), 7.0);
    assert!(ran.stderr.contains("binning error is at most 1 "));
    assert_near(number(&folder.json(&format!("release total {data} --mean x"))["means"][0]["value"]), 5.0);
    folder.refuses(&format!("release identity:x {data} --quantiles 0.5"), &["prefix"]);
    folder.refuses(&format!("release prefix:x {data} --quantiles 50"), &["between 0 and 1"]);
}

#[test]
fn labels_stay_text_in_csv_and_svg() {
    let domain = r#"{"answer": ["=1+1", "<b>", "-5", "-x", "@a", "a,\"b\"\n\u0001"]}"#;
    let folder = Folder::new().with("d.json", domain).with("c.csv", "1\n2\n3\n4\n5\n6\n");
    let table = rows(
        &folder.ok("release identity:answer --domain d.json --counts c.csv --rho 1 --plot p.svg").stdout,
    );
    let labels: Vec<&str> = table.iter().map(|row| &*row[0]).collect();
    assert_eq!(labels, ["answer_label", "'=1+1", "<b>", "-5", "'-x", "'@a", "a,\"b\"\n\u{1}"]);
    let svg = folder.read("p.svg");
    assert!(svg.contains("&lt;b&gt;") && !svg.contains("<b>") && !svg.contains('\u{1}'));
}

#[test]
fn many_groups_are_drawn_with_a_tile_for_each_answer() {
    let folder = Folder::new();
    folder.ok(&format!("release identity:age,identity:income {PEOPLE} --rho 1 --plot p.svg"));
    let svg = folder.read("p.svg");
    assert!((4000..4100).contains(&svg.matches("<rect").count()) && svg.contains("[0,5000)"));
}

#[test]
fn a_simulation_repeats_with_its_seed_and_agrees_with_the_forecast() {
    let (folder, line) =
        (Folder::new(), "simulate prefix:4 --counts four.csv --rho 0.5 --trials 600 --seed 1");
    let report = folder.json(line);
    let [seen, stated, margin] =
        ["mean_total_squared_error", "total_variance", "standard_error"].map(|name| number(&report[name]));
    assert!((seen - stated).abs() < 3.0 * margin && (seen - 1.5 * stated).abs() > 3.0 * margin);
    assert_eq!(report, folder.json(line));
    assert!(folder.ok(&format!("{line} --quiet")).stderr.contains("not private"));
}

#[test]
fn tidy_columns_come_after_the_others_and_name_each_table_and_its_edges() {
    let domain = r#"{"pay": {"edges": [0, 10, "inf"], "missing": true}, "table": ["a", "b"]}"#;
    let folder = Folder::new().with("d.json", domain).with("r.csv", "pay,table\n5,a\n50,b\n,b\n");
    let line = format!("release ranges:pay --also identity:table --records r.csv --domain d.json {EXACT}");
    let plain = rows(&folder.ok(&line).stdout);
    let tidy = rows(&folder.ok(&format!("{line} --tidy")).stdout);
    assert_eq!(plain[0], ["pay", "table", "answer", "std_error", "lower", "upper"]);
    assert_eq!(
        (&*tidy[0][1], &tidy[0][6..]),
        ("table_label", &["table", "pay_from", "pay_to"].map(String::from)[..])
    );
    let added: Vec<String> =
        tidy[1..].iter().map(|row| format!("{} {}", row[0], row[6..].join(" "))).collect();
    assert_eq!(added[0], "[0,10) ranges:pay 0.0 10.0");
    assert_eq!(added[1], "[0,inf] ranges:pay 0.0 inf");
    assert_eq!(added[2], "[0,inf]+(missing) ranges:pay  ");
    assert_eq!(added[6], "* identity:table  ");
}

#[test]
fn values_that_were_taken_by_position_bring_a_warning() {
    let folder = Folder::new().with("c.csv", "w,5\nm,7\n").with("m.csv", "w,m\n1,0\n1,1\n");
    for line in ["release identity:sex --counts c.csv", "plan m.csv:sex"] {
        let ran = folder.ok(&format!("{line} --domain domain.json --rho 1 --quiet"));
        assert!(ran.stderr.starts_with("warning:") && ran.stderr.contains("by position"), "{}", ran.stderr);
    }
}

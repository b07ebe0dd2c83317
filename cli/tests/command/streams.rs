//! `geodp stream`, and what the other commands make of a stream's plan.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::{EXACT, Folder, assert_near, number, numbers, rounded};

const COUNT: &str = "stream count.plan --rho 0.5 --counts five.csv --state count.state";
const BY_SEX: &str = "stream identity:sex --domain domain.json --steps 4 --state sex.state";

/// With the plan of a count over three steps.
fn counting() -> Folder {
    let folder = Folder::new().with("five.csv", "5\n").with("nine.csv", "9\n");
    folder.ok("plan total:1 --steps 3 --rho 0.5 -o count.plan");
    folder
}

impl Folder {
    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// A refusal that leaves this state as it was.
    #[track_caller]
    fn keeps(&self, state: &str, line: &str, words: &[&str]) {
        let before = self.bytes(state);
        self.refuses(line, words);
        assert_eq!(self.bytes(state), before, "{line}");
    }

    fn charges(&self, ledger: &str) -> u64 {
        self.json(&format!("ledger {ledger}"))["releases"].as_u64().unwrap()
    }
}

#[test]
fn answers_sum_all_the_steps_so_far_or_those_in_the_window() {
    for budget in [EXACT, "--epsilon 1e6"] {
        for (window, sums) in [("", [1, 3, 6, 10]), ("--window 2", [1, 3, 5, 7])] {
            let mut folder = Folder::new();
            for (step, sum) in (1..).zip(sums) {
                folder = folder.with("step.csv", format!("{step}\n0\n{}\n", 10 * step));
                let report = folder.json(&format!(
                    "stream prefix:3 --steps 4 {window} {budget} --counts step.csv --state s"
                ));
                assert_eq!(rounded(&report), [sum, sum, 11 * sum], "{budget} {window}");
                assert_eq!((&report["step"], &report["guarantee"]["steps"]), (&json!(step), &json!(4)));
                assert_eq!(report["state_bytes"], folder.bytes("s").len());
            }
        }
    }
}

#[test]
fn a_step_with_no_records_is_ordinary() {
    let folder =
        Folder::new().with("empty.csv", "").with("header.csv", "id,sex\n").with("blank.csv", "\u{feff}\r\n");
    let first = rounded(&folder.json(&format!("{BY_SEX} {EXACT} --records people.csv")));
    assert_eq!(first.iter().sum::<i64>(), folder.people().len() as i64);
    for file in ["empty.csv", "header.csv", "blank.csv"] {
        assert_eq!(rounded(&folder.json(&format!("{BY_SEX} {EXACT} --records {file}"))), first);
    }
    folder.refuses("release identity:sex --domain domain.json --rho 1 --records empty.csv", &["empty"]);
}

#[test]
fn a_strangers_plan_cannot_make_a_step_succeed_only_if_nobody_came() {
    let folder = Folder::new()
        .with("odd.json", r#"{"absent": 2}"#)
        .with("empty.csv", "")
        .with("header.csv", "id,sex\n");
    folder.ok("plan identity:absent --domain odd.json --steps 3 --rho 1 -o odd.plan");
    for rule in ["--on-invalid skip", "--id-column id"] {
        for file in ["people.csv", "header.csv", "empty.csv"] {
            folder.refuses(&format!("stream odd.plan --rho 1 {rule} --records {file} --state s"), &[file]);
        }
    }
    folder.ok("plan identity:sex --domain domain.json --steps 3 --rho 1 -o sex.plan");
    let line = "stream sex.plan --rho 1 --on-invalid skip --state s --records";
    folder.refuses(&format!("{line} empty.csv"), &["header", "--domain"]);
    folder.ok(&format!("{line} header.csv"));
    folder.ok(&format!("{line} empty.csv --domain domain.json"));
}

#[test]
fn the_forecast_is_of_the_errors_that_the_steps_state() {
    for budget in ["--rho 0.5", "--epsilon 1 --neighbours replace", "--rho 2 --contributions 3 --min-gap 2"] {
        let folder = Folder::new();
        let plan = folder.json(&format!("plan prefix:4 --steps 6 --window 4 {budget} -o p.plan"));
        let step = |_| folder.json(&format!("stream p.plan {budget} --counts four.csv --state s"));
        let variances: Vec<f64> = (0..6)
            .map(step)
            .flat_map(|step| numbers(&step["std_errors"]))
            .map(|error| error * error)
            .collect();
        assert_near(variances.iter().sum(), number(&plan["total_variance"]));
        assert_near(variances.into_iter().fold(0.0, f64::max), number(&plan["max_variance"]));
        assert_eq!((&plan["steps"], &plan["window"]), (&json!(6), &json!(4)));
    }
}

#[test]
fn a_repeat_gives_the_stored_answers_and_a_gap_or_an_older_step_is_refused() {
    let folder = counting();
    folder.refuses(&format!("{COUNT} --step 2"), &["gap", "--step 1"]);
    folder.ok(&format!("{COUNT} --step 1"));
    folder.keeps("count.state", &format!("{COUNT} --step 3"), &["gap", "step 2 is next"]);
    let second = folder.ok(&format!("{COUNT} --step 2 --json"));
    let state = folder.bytes("count.state");
    for data in ["five.csv", "nine.csv", "gone.csv"] {
        let again = folder.ok(&format!("{} --step 2 --json", COUNT.replace("five.csv", data)));
        assert!(again.stdout == second.stdout && again.stderr.contains("was not used"));
    }
    assert_eq!(folder.bytes("count.state"), state);
    folder.keeps("count.state", &format!("{COUNT} --step 1"), &["past", "--step 2"]);
    let last = folder.ok(COUNT).stdout;
    for step in ["", "--step 4", "--step 9"] {
        folder.keeps("count.state", &format!("{COUNT} {step}"), &["all 3 steps", "new stream"]);
    }
    assert_eq!(folder.ok(&format!("{COUNT} --step 3")).stdout, last);
}

#[test]
fn changed_terms_and_other_plans_are_refused_by_name() {
    let folder = counting();
    folder.ok("plan total:1 --steps 4 --rho 0.5 -o other.plan");
    let terms = "--rho 0.5 --contributions 2 --min-gap 2";
    for source in ["count.plan", "total:1 --steps 3"] {
        let step = |terms: &str| format!("stream {source} {terms} --counts five.csv --state s");
        folder.ok(&step(terms));
        for (old, new) in [
            ("--rho 0.5", "--rho 0.25"),
            ("--rho 0.5", "--epsilon 1 --delta 1e-6"),
            ("--contributions 2", "--contributions 3"),
            (" --min-gap 2", ""),
            ("--min-gap 2", "--min-gap 1"),
            ("--min-gap 2", "--neighbours replace --min-gap 2"),
            ("--min-gap 2", "--min-gap 2 --timing-safe"),
        ] {
            let changed = terms.replace(old, new);
            for repeat in ["", "--step 1"] {
                let words = [&*format!("started with {terms},"), &format!("given {changed};")];
                folder.keeps("s", &format!("{} {repeat}", step(&changed)), &words);
            }
        }
        folder.keeps("s", &step(terms).replace(source, "other.plan"), &["another plan"]);
        assert_eq!(folder.json(&step(terms))["step"], 2);
        fs::remove_file(folder.path("s")).unwrap();
    }
    folder.refuses(&format!("{COUNT} --steps 4"), &["--steps 4 cannot change"]);
    folder.refuses(&format!("{COUNT} --window 2"), &["--window 2 cannot change"]);
}

#[test]
fn bad_data_and_bad_outputs_are_found_before_the_step() {
    let folder = counting().with("bad.csv", "five\n");
    let faults = [
        (COUNT.replace("five.csv", "bad.csv"), "bad.csv"),
        (COUNT.replace("five.csv", "four.csv"), "4 counts"),
        (format!("{COUNT} -o no/out.csv"), "folder does not exist"),
        (format!("{COUNT} --measurement no/out"), "folder does not exist"),
        (format!("{COUNT} -o count.state"), "would overwrite"),
        (format!("{COUNT} --plot out.png"), "SVG"),
        (format!("{COUNT} --histogram out.csv"), "--projection"),
        (format!("{COUNT} --projection split"), "split"),
        (format!("{COUNT} --seed 1"), "seed"),
    ];
    faults.iter().for_each(|(line, word)| folder.refuses(line, &[word]));
    folder.refuses(&COUNT.replace("count.state", "no/state"), &["folder does not exist"]);
    folder.refuses(&COUNT.replace("count.state", "-"), &["ordinary file"]);
    folder.ok(COUNT);
    faults.iter().for_each(|(line, word)| folder.keeps("count.state", line, &[word]));
    folder.keeps("count.state", "plan total:1 --rho 1 -o count.state", &["stream's state"]);
}

#[test]
fn a_damaged_state_is_never_taken_for_a_new_one() {
    let mut folder = counting();
    folder.ok("ledger year --rho 1");
    let line = format!("{COUNT} --ledger year");
    folder.ok(&line);
    let whole = folder.bytes("count.state");
    let cut = [0, 7, 60, whole.len() - 11, whole.len() - 1].map(|length| whole[..length].to_vec());
    let flipped = (0..whole.len()).step_by(9).map(|place| {
        let mut bytes = whole.clone();
        bytes[place] ^= 1;
        bytes
    });
    for damaged in
        cut.into_iter().chain(flipped).chain([[&whole[..], b"\n"].concat(), folder.bytes("count.plan")])
    {
        folder = folder.with("count.state", damaged);
        folder.keeps("count.state", &line, &[]);
    }
    assert_eq!(folder.with("count.state", whole).json(&line)["step"], 2);
}

#[cfg(unix)]
#[test]
fn the_state_is_private_and_has_one_name_and_one_user() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = counting();
    let through = |name| COUNT.replace("count.state", name);
    symlink("count.state", folder.path("symbolic")).unwrap();
    folder.ok(&through("symbolic"));
    assert_eq!(fs::metadata(folder.path("count.state")).unwrap().permissions().mode() & 0o777, 0o600);

    let held = fs::File::open(folder.path("count.state")).unwrap();
    held.lock().unwrap();
    for name in ["count.state", "symbolic"] {
        folder.keeps("count.state", &through(name), &["another process"]);
    }
    held.unlock().unwrap();

    fs::hard_link(folder.path("count.state"), folder.path("hard")).unwrap();
    for name in ["count.state", "hard"] {
        folder.keeps("count.state", &through(name), &["hard link"]);
    }
    fs::remove_file(folder.path("hard")).unwrap();
    assert_eq!(folder.json(&through("symbolic"))["step"], 2);
    assert!(folder.path("symbolic").is_symlink() && folder.json(COUNT)["step"] == 3);
}

#[test]
fn a_ledger_is_charged_once_for_each_stream() {
    let folder = counting();
    folder.ok("ledger year --epsilon 1 --delta 1e-6");
    folder.ok("ledger other --epsilon 1 --delta 1e-6");
    let line = format!("{} --ledger year --share 1/2", COUNT.replace("--rho 0.5", ""));
    for charges in [1, 2] {
        for step in [1, 1, 2, 3] {
            let report = folder.json(&format!("{line} --step {step}"));
            assert_near(number(&report["ledger"]["cost"]), 0.5);
            assert_eq!(folder.charges("year"), charges);
        }
        let tag = &folder.json("inspect count.state")["ledger_tag"];
        assert_eq!(&folder.json("ledger year")["entries"][charges as usize - 1]["tag"], tag);
        folder.keeps("count.state", &format!("{} --step 3", line.replace("year", "other")), &["not charged"]);
        folder.keeps("count.state", &format!("{} --step 3", line.replace("1/2", "1/3")), &["started with"]);
        fs::remove_file(folder.path("count.state")).unwrap();
    }
    folder.refuses(&line, &["too little left"]);

    folder.ok(COUNT);
    folder.keeps("count.state", &format!("{COUNT} --ledger other"), &["not charged"]);
    assert_eq!(folder.charges("other"), 0);
}

#[test]
fn a_limit_is_enforced_within_each_step_and_said_to_be_assumed_across_them() {
    let line = format!("{BY_SEX} {EXACT} --records visits.csv --contributions 3");
    for (gap, kept, words) in [("", 3, "3 rows in all ("), ("--min-gap 2", 1, "at least 2 steps apart")] {
        let folder = Folder::new();
        let sex = &folder.json("release identity:sex --records people.csv --domain domain.json --rho 1")["labels"]
            [0];
        let folder = folder
            .with("visits.csv", format!("id,sex\n{}", format!("7,{}\n", sex.as_str().unwrap()).repeat(5)));
        let line = format!("{line} {gap}");
        let said = folder.ok(&format!("{line} --id-column id")).stderr;
        assert!(
            said.contains(words) && said.contains("assumed across steps") && said.contains("4 steps"),
            "{said}"
        );
        folder.keeps("sex.state", &line, &["--id-column"]);
        let report = folder.json(&format!("{line} --id-column id"));
        assert_eq!(rounded(&report), [2 * kept, 0]);
        let promise = &report["guarantee"];
        assert_eq!((&promise["enforced"], &promise["enforced_in_each_step"]), (&json!(false), &json!(true)));
        assert_eq!(promise["min_gap"], if gap.is_empty() { json!(null) } else { json!(2) });
    }
}

#[test]
fn a_ledger_counts_what_a_limit_in_each_step_really_protects() {
    let cost = |whom: &str, options: &str| {
        let folder = Folder::new();
        folder.ok(&format!("ledger l --rho 8 --protect {whom}"));
        let line = format!("{BY_SEX} --records people.csv --ledger l {options}");
        let ran = folder.run(&format!("{line} --json"));
        let report: Value = serde_json::from_str(&ran.stdout).ok()?;
        assert_eq!(folder.json(&line)["step"], 2);
        Some((8.0 * number(&report["ledger"]["cost"])).round())
    };
    // One more row can push out another of the same step.
    assert_eq!(cost("row", "--rho 1 --id-column id"), Some(4.0));
    assert_eq!(cost("row", "--rho 1 --id-column id --contributions 2 --min-gap 2"), Some(4.0));
    assert_eq!(cost("row", "--rho 1 --id-column id --contributions 2"), Some(1.0));
    assert_eq!(cost("row", "--share 1/8 --id-column id"), Some(1.0));
    // Ids alone say nothing of the other steps.
    assert_eq!(cost("person", "--rho 1 --id-column id"), None);
    assert_eq!(cost("person", "--share 1/8 --id-column id --contributions 1"), Some(1.0));
    assert_eq!(cost("person", "--rho 1 --contributions 2 --min-gap 2"), Some(1.0));
}

#[test]
fn a_stream_that_paid_for_one_row_takes_no_tallies_in_which_a_row_can_push_out_another() {
    let folder = Folder::new();
    folder.ok("plan identity:sex --domain domain.json --steps 3 --rho 1 -o p.plan");
    for name in ["a", "b"] {
        folder.ok(&format!("tally p.plan --records people.csv --id-column id -o {name}"));
    }
    for whom in ["row", "person"] {
        folder.ok(&format!("ledger {whom} --rho 8 --protect {whom}"));
        let line = format!("stream p.plan --rho 1 --contributions 1 --state {whom}.state");
        folder.ok(&format!("{line} --ledger {whom} --records people.csv"));
        let merged = format!("{line} --tally a b --disjoint-people");
        folder.keeps(&format!("{whom}.state"), &merged, &["kept one row", "--ledger"]);
        let ran = folder.run(&format!("{merged} --ledger {whom}"));
        assert_eq!(ran.status, Some(if whom == "row" { 2 } else { 0 }), "{}", ran.stderr);
    }
}

#[test]
fn a_step_takes_tallies_within_its_limit() {
    let folder = counting();
    folder.ok("tally count.plan --counts five.csv -o a");
    folder.ok("tally count.plan --counts nine.csv -o b");
    let line = format!("stream count.plan {EXACT} --tally a b --state s");
    folder.refuses(&line, &["2 rows", "--disjoint-people"]);
    folder.refuses(&format!("{line} --contributions 2 --min-gap 1"), &["allows 1 in one step"]);
    assert_eq!(rounded(&folder.json(&format!("{line} --contributions 2"))), [14]);
}

#[test]
fn a_step_has_the_outputs_of_a_release_and_its_measurement_gives_them_again() {
    let folder = Folder::new();
    folder.ok("plan prefix:age --domain domain.json --steps 9 --rho 0.5 -o age.plan");
    let line = "stream age.plan --rho 0.5 --records people.csv --state s";
    let fitting = "--projection nearest --quantiles 0.5";
    folder.ok(&format!("{line} --measurement first"));
    folder.ok(&format!(
        "{line} {fitting} --measurement m -o a.json --histogram h.csv --plot p.svg --output-dir tables"
    ));
    let stored: Value = serde_json::from_str(&folder.read("a.json")).unwrap();
    let again = folder.json(&format!("estimate age.plan m {fitting}"));
    for (name, value) in stored.as_object().unwrap() {
        assert_eq!(&again[name], value, "{name}");
    }
    assert!(numbers(&stored["answers"]).is_sorted() && folder.read("p.svg").contains("step 2 of 9"));
    assert!(folder.path("h.csv").exists() && folder.path("tables").read_dir().unwrap().count() == 2);
    folder.refuses("estimate age.plan first m", &["different steps"]);

    for file in ["m", "s"] {
        let facts = folder.json(&format!("inspect {file}"));
        assert_eq!((&facts["step"], &facts["plan_hash"]), (&json!(2), &stored["plan_hash"]));
        assert_eq!(facts["guarantee"]["rho"], 0.5);
    }
}

#[test]
fn inspecting_a_state_shows_nothing_of_its_counts_or_its_noise() {
    let folder = counting();
    folder.ok(COUNT);
    folder.ok(&COUNT.replace("five.csv", "nine.csv").replace("count.state", "other.state"));
    for form in ["", "--json", "--strategy --rho 1"] {
        let [one, other] =
            ["count", "other"].map(|name| folder.ok(&format!("inspect {name}.state {form}")).stdout);
        assert!(one == other && !one.is_empty());
    }
}

#[test]
fn the_plot_of_a_few_answers_grows_with_each_step() {
    let folder = counting().with("p.svg", "something else");
    for (step, dots) in [(1, 1), (2, 2), (2, 2), (3, 3)] {
        folder.ok(&format!("{COUNT} --step {step} --plot p.svg"));
        assert_eq!(folder.read("p.svg").matches("<circle").count(), dots);
    }
}

#[test]
fn a_margin_is_met_at_every_step_or_the_stream_does_not_start() {
    let publication = r#"{"tables": {"all": {"by": ["sex"], "margin": 20}}}"#;
    let folder = Folder::new().with("p.json", publication);
    for objective in ["worst", "total"] {
        let planning = format!(
            "plan p.json --domain domain.json --steps 50 --objective {objective} --method gaussian --delta 1e-6 -o p.plan"
        );
        let plan = folder.json(&planning);
        assert_near(1.96 * number(&plan["max_variance"]).sqrt(), 20.0);
        let epsilon = number(&plan["least_budget"]["epsilon"]);
        let step = |epsilon| {
            format!("stream p.plan --epsilon {epsilon} --delta 1e-6 --records people.csv --state {objective}")
        };
        folder.refuses(&step(0.99 * epsilon), &["margin"]);
        folder.ok(&step(epsilon));
    }
    let plan = folder.json("plan prefix:4 --steps 50 --rho 1 --target-error 7");
    assert_near(number(&plan["total_variance"]), 49.0 * 4.0 * 50.0);
}

#[test]
fn commands_for_one_release_say_what_to_use_instead() {
    let folder = counting();
    folder.ok("plan total:1 --rho 1 -o once.plan");
    for (line, words) in [
        ("release count.plan --counts five.csv", "geodp stream"),
        ("release total:1 --steps 3 --counts five.csv", "geodp stream"),
        ("measure count.plan --counts five.csv -o m", "geodp stream"),
        ("bounds total:1 --steps 3", "geodp plan"),
        ("stream once.plan --counts five.csv --state s", "geodp release"),
        ("stream total:1 --counts five.csv --state s", "--steps"),
        ("stream count.plan --counts five.csv", "--state"),
        ("plan total:1 --window 3", "--steps"),
        ("plan total:1 --contributions 2 --min-gap 3", "--steps"),
        ("inspect once.plan --contributions 2 --min-gap 3", "--steps"),
        ("plan total:1 --steps 0", "--steps"),
    ] {
        folder.refuses(&format!("{line} --rho 1"), &[words]);
    }
}

#[test]
fn a_saved_stream_goes_on_under_the_charge_in_its_saved_ledger() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/compatibility/v1");
    let folder = ["paid.stream", "paid.state", "streams.ledger"]
        .into_iter()
        .fold(Folder::new(), |folder, name| folder.with(name, fs::read(stored.join(name)).unwrap()))
        .with("ones.csv", "1,1,1");
    let line = "stream paid.stream --rho 1e6 --ledger streams.ledger --state paid.state --counts ones.csv";
    folder.ok(&format!("{line} --step 2 --measurement again"));
    assert_eq!(folder.bytes("again"), fs::read(stored.join("paid.step")).unwrap());
    assert_eq!((rounded(&folder.json(line)), folder.charges("streams.ledger")), (vec![6, 77, 978], 1));
}

#[test]
fn simulated_errors_are_the_stated_ones_at_early_middle_and_last_steps() {
    let folder = Folder::new();
    let is_near = |seen: &Value, stated: f64| {
        (number(&seen["mean_total_squared_error"]) - stated).abs() < 4.0 * number(&seen["standard_error"])
    };
    for terms in ["--rho 0.5 --contributions 3 --min-gap 9", "--epsilon 1 --window 10 --contributions 2"] {
        let workload = format!("prefix:4 --steps 36 {terms}");
        let seen = folder.json(&format!("simulate {workload} --counts four.csv --trials 600 --plot p.svg"));
        assert_eq!(seen["total_variance"], folder.json(&format!("plan {workload}"))["total_variance"]);
        let steps = seen["at_steps"].as_array().unwrap();
        assert_eq!(steps.iter().map(|at| number(&at["step"])).collect::<Vec<_>>(), [6.0, 18.0, 36.0]);
        for at in steps.iter().chain([&seen]) {
            let stated = number(&at["total_variance"]);
            assert!(is_near(at, stated) && !is_near(at, 2.0 * stated), "{terms}: {at}");
        }
        assert!(folder.read("p.svg").contains("not private"));
    }
}

#[test]
fn a_forecast_sets_the_plan_beside_fresh_noise_at_each_step() {
    let folder = Folder::new();
    let plan = folder.json("plan total:1 --steps 1000 --rho 0.5 --plot p.svg");
    let baselines = plan["baselines"].as_array().unwrap().iter();
    assert_near(baselines.map(|own| number(&own["max_variance"])).fold(f64::MAX, f64::min), 1000.0);
    assert!(number(&plan["max_variance"]) < 20.0 && folder.read("p.svg").contains("fresh noise"));
}

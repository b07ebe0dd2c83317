//! `ledger`, `convert`, `--ledger` and `--share`.

use super::*;

const FOUR: &str = "release identity:4 --counts four.csv --ledger book";

fn with_ledger(terms: &str) -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("ledger book {terms}"));
    folder
}

impl Folder {
    fn book(&self) -> Vec<u8> {
        fs::read(self.path("book")).unwrap()
    }

    #[track_caller]
    fn refuses_for_free(&self, line: &str, words: &[&str]) {
        let before = self.book();
        self.refuses(line, words);
        assert!(self.book() == before, "{line}");
    }
}

#[test]
fn seven_shares_fit_and_the_eighth_has_no_output() {
    let folder = with_ledger("--epsilon 1 --delta 1e-6");
    for made in 1..=7 {
        let report = folder.json(&format!("{FOUR} --share 1/7"));
        assert_near(number(&report["std_errors"][0]), 4.224679 * 7f64.sqrt());
        assert_near(number(&report["ledger"]["spent"]), f64::from(made) / 7.0);
        assert_eq!(report["ledger"]["more_releases"], 7 - made);
    }
    folder.refuses_for_free(&format!("{FOUR} --share 1/7 -o out.csv"), &["too little left", "0% is left"]);
    let shown = folder.json("ledger book");
    assert_eq!((number(&shown["spent"]), number(&shown["left"])), (1.0, 0.0));
    assert_eq!(shown["total"], serde_json::json!({ "epsilon": 1.0, "delta": 1e-6 }));
    assert_eq!(shown["entries"].as_array().unwrap().len(), 7);
}

#[test]
fn it_shows_what_is_spent_and_left_in_the_total_s_own_terms() {
    let folder = with_ledger("--epsilon 2");
    let report = folder.json(&format!("{FOUR} --epsilon 0.5 --tag monday"));
    let text = folder.ok("ledger book").stdout;
    let lines =
        ["25%, in 1 release: epsilon = 0.5", "one release at epsilon = 1.5", "3 more releases", "\"monday\""];
    assert!(lines.iter().all(|line| text.contains(line)), "{text}");
    let shown = folder.json("ledger book --share 1/100");
    let entry = &shown["entries"][0];
    assert_eq!((&entry["plan"], &entry["guarantee"]), (&report["plan_hash"], &report["guarantee"]));
    assert_eq!((number(&entry["cost"]), number(&shown["more_releases"])), (0.25, 75.0));
    assert!(entry["time"].as_str().unwrap().ends_with('Z'));
    folder.ok(&format!("{FOUR} --epsilon {}", shown["left_budget"]["epsilon"]));
}

#[test]
fn nothing_in_a_ledger_depends_on_the_data() {
    let books = ["1\n2\n3\n4\n", "0\n0\n900000\n0\n"].map(|counts| {
        let folder = with_ledger("--rho 1").with("four.csv", counts);
        folder.ok(&format!("{FOUR} --share 1/2"));
        let mut shown = folder.json("ledger book");
        for varying in ["time", "tag"] {
            shown["entries"][0][varying].take();
        }
        (shown, folder.book().len())
    });
    assert_eq!(books[0], books[1]);
}

#[test]
fn a_retry_is_free_and_gives_the_same_output_even_when_nothing_is_left() {
    let folder = with_ledger("--rho 0.01").with("other.csv", "5000\n0\n0\n0\n");
    let first = folder.ok(&format!("{FOUR} --share 1/2 --tag day-1 --json")).stdout;
    assert_ne!(folder.ok(&format!("{FOUR} --share 1/2 --tag day-2 --json")).stdout, first);
    let before = folder.book();
    let again =
        folder.ok("release identity:4 --counts other.csv --ledger book --share 1/2 --tag day-1 --json -q");
    assert!(again.stdout == first && again.stderr.contains("was not used"), "{}", again.stderr);

    folder.ok("plan identity:4 --rho 0.005 -o plan");
    folder.ok("measure plan --counts four.csv --ledger book --rho 0.005 --tag day-1 -o measurement");
    let first: Value = serde_json::from_str(&first).unwrap();
    assert_eq!(folder.json("estimate plan measurement")["answers"], first["answers"]);
    assert_eq!(folder.book(), before);
}

#[test]
fn any_other_use_of_a_tag_is_refused() {
    let folder = with_ledger("--rho 1");
    folder.ok(&format!("{FOUR} --share 1/9 --tag day"));
    for other in ["--share 2/9", "--share 1/9 --contributions 2", "--share 1/9 --timing-safe"] {
        folder.refuses_for_free(&format!("{FOUR} --tag day {other}"), &["\"day\"", "another guarantee"]);
    }
    folder.refuses_for_free(
        "release prefix:4 --counts four.csv --ledger book --share 1/9 --tag day",
        &["another plan"],
    );
    folder.ok(&format!("{FOUR} --share 1/9"));
    let random = folder.json("ledger book")["entries"][1]["tag"].as_str().unwrap().to_owned();
    folder.refuses_for_free(&format!("{FOUR} --share 1/9 --tag {random}"), &["not kept"]);
    folder.refuses("release identity:4 --counts four.csv --rho 1 --tag day", &["without a ledger"]);
}

#[test]
fn bad_input_and_unwritable_outputs_charge_nothing() {
    let folder = with_ledger("--rho 1").with("bad.csv", "age\n20\nold\n");
    for (line, word) in [
        ("release prefix:age --records bad.csv --domain domain.json --ledger book --share 1/2", "line 3"),
        ("release identity:5 --counts four.csv --ledger book --share 1/2", "4"),
        (&format!("{FOUR} --share 1/2 -o nowhere/out.csv"), "folder"),
        (&format!("{FOUR} --share 1/2 --plot ."), "folder"),
        (&format!("{FOUR} --share 1/2 -o book"), "overwrite a ledger"),
        ("plan prefix:4 --rho 1 -o book", "overwrite a ledger"),
        (&format!("{FOUR} --share 1/2 --rho 0.1"), "in place of a budget"),
        (&format!("{FOUR} --share 3/2"), "at most the whole"),
        (&format!("{FOUR} --share 0.5"), "1/365"),
        (FOUR, "--share P/Q"),
        ("release identity:4 --counts four.csv --rho 1 --share 1/2", "only a ledger"),
        ("ledger book --rho 2", "never replaces"),
    ] {
        folder.refuses_for_free(line, &[word]);
    }
    #[cfg(target_os = "linux")]
    for destination in ["-o /dev/full", "> /dev/full"] {
        let ran = folder.shell(&format!("$GEODP {FOUR} --share 1/2 {destination}"));
        assert!(ran.status == Some(2) && ran.stderr.contains("cannot be written"), "{}", ran.stderr);
    }
    assert_eq!(folder.json("ledger book")["spent"], 0.0);
}

#[test]
fn a_damaged_or_missing_ledger_stops_the_release() {
    let folder = with_ledger("--rho 1");
    folder.ok(&format!("{FOUR} --share 1/9 --tag kept"));
    folder.ok(&format!("{FOUR} --share 1/9"));
    let whole = folder.book();
    let release = format!("{FOUR} --share 1/9");
    let flipped = (0..whole.len()).step_by(5).map(|place| {
        let mut bytes = whole.clone();
        bytes[place] ^= 1 << (place % 8);
        bytes
    });
    let marks = (0..whole.len()).filter(|&place| whole[place..].starts_with(b"ENTR") || place % 97 == 0);
    let cut = marks.map(|place| whole[..place].to_vec());
    for damaged in flipped.chain(cut).chain([[&whole[..], b"a note\n"].concat()]) {
        fs::write(folder.path("book"), damaged).unwrap();
        folder.refuses_for_free(&release, &["damaged"]);
    }
    fs::remove_file(folder.path("book")).unwrap();
    folder.refuses(&release, &["there is no ledger"]);
}

#[test]
fn a_release_must_protect_what_the_ledger_does() {
    let ages = format!("release prefix:age {PEOPLE} --ledger book --share 1/9");
    let people = with_ledger("--rho 1 --protect person");
    people.refuses_for_free(&ages, &["protects people", "contributions"]);
    for limit in ["--id-column id", "--contributions 3", "--contributions 1"] {
        people.ok(&format!("{ages} {limit}"));
    }
    people.ok("plan prefix:age --domain domain.json --rho 1 -o plan");
    people.ok("tally plan --records people.csv --id-column id --contributions 2 -o tally");
    people.ok("measure plan --tally tally --ledger book --share 1/9 -o measurement");

    let replacing = with_ledger("--epsilon 1 --neighbours replace");
    replacing.refuses_for_free(&ages, &["replace"]);
    replacing.refuses_for_free(&format!("{ages} --neighbours replace --method gaussian"), &["Gaussian"]);
    replacing.ok(&format!("{ages} --neighbours replace"));
}

#[test]
fn merging_tallies_hides_nothing_from_a_ledger() {
    let merged = "measure plan --tally first second --ledger book --share 1/9 -o measurement";
    let with_tallies = |terms, limit| {
        let folder = with_ledger(terms);
        folder.ok("plan prefix:age --domain domain.json --rho 1 -o plan");
        ["first", "second"]
            .iter()
            .for_each(|name| _ = folder.ok(&format!("tally plan --records people.csv {limit} -o {name}")));
        folder
    };
    let people = with_tallies("--rho 1 --protect person", "");
    people.refuses_for_free(merged, &["protects people"]);
    people.ok(&format!("{merged} --contributions 2"));
    let rows = with_tallies("--rho 1", "--id-column id");
    rows.refuses_for_free(
        &format!("{merged} --disjoint-people"),
        &["one row of each person", "--protect person"],
    );
    rows.ok(merged);
}

#[test]
fn an_old_header_before_later_entries_is_damage() {
    let folder = with_ledger("--rho 1");
    let fresh = folder.book();
    (0..2).for_each(|_| _ = folder.ok(&format!("{FOUR} --share 1/2")));
    fs::write(folder.path("book"), [&fresh[..], &folder.book()[fresh.len()..]].concat()).unwrap();
    folder.refuses_for_free(&format!("{FOUR} --share 1/2"), &["damaged"]);
}

#[test]
fn a_ledger_remembers_that_the_total_was_public() {
    let folder = with_ledger("--rho 1");
    folder.ok(&format!("{FOUR} --share 1/2"));
    assert_eq!(folder.json("ledger book")["beside_total"], false);
    folder.ok(&format!("{FOUR} --share 1/2 --total 100"));
    assert!(
        folder.json("ledger book")["beside_total"] == true
            && folder.ok("ledger book").stdout.contains("four times")
    );
}

#[test]
fn auto_picks_the_noise_that_the_ledger_can_afford() {
    let budget = "--epsilon 0.5 --delta 1e-6";
    assert_eq!(Folder::new().json(&format!("plan identity:4 {budget}"))["method"], "laplace");
    assert_eq!(
        with_ledger("--epsilon 1 --delta 1e-6").json(&format!("{FOUR} {budget}"))["method"],
        "gaussian"
    );
    assert_eq!(with_ledger("--epsilon 1").json(&format!("{FOUR} --rho 0.125"))["ledger"]["cost"], 0.5);
}

#[test]
fn a_forecast_of_one_share_charges_nothing_and_comes_true() {
    let folder = with_ledger("--epsilon 1 --delta 1e-6");
    let forecast = folder.json("plan prefix:4 --ledger book --share 1/365 -o plan");
    assert_eq!(forecast, folder.json("plan prefix:4 --epsilon 1 --delta 1e-6 --share 1/365"));
    assert_eq!(forecast["ledger"]["more_releases"], 365);
    folder.ok("simulate plan --counts four.csv --ledger book --share 1/365 --trials 2");
    assert_eq!(folder.json("ledger book")["spent"], 0.0);

    let measured =
        folder.json("measure plan --counts four.csv --ledger book --share 1/365 --packed -o frame");
    assert_eq!(measured["guarantee"], forecast["guarantee"]);
    // Devices' frames are read by this value, so it may never change.
    assert_eq!(forecast["guarantee"]["rho"], 7.675199797944653e-5);
    let estimated = folder.json("estimate plan frame --epsilon 1 --delta 1e-6 --share 1/365");
    assert!(
        (1.0..1.011).contains(&(number(&estimated["total_variance"]) / number(&forecast["total_variance"])))
    );
}

#[test]
fn convert_gives_each_kind_and_a_split_that_a_ledger_accepts() {
    let folder = with_ledger("--epsilon 1 --delta 1e-6");
    let converted = folder.json("convert --rho 0.5 --delta 1e-6");
    assert_near(number(&converted["gaussian"]["epsilon"]), 4.886554);
    assert_near(number(&converted["any"]["epsilon"]), 5.221534);
    assert!(folder.json("convert --rho 0.5")["any"]["epsilon"].is_null());
    let each = &folder.json("convert --epsilon 1 --delta 1e-6 --releases 365")["each"]["gaussian"];
    assert_near(number(&each["sigma"]), 80.712);
    assert_eq!(folder.json(&format!("{FOUR} --rho {}", each["rho"]))["ledger"]["more_releases"], 364);
    folder.refuses("convert --releases 3", &["no privacy budget"]);
}

#[test]
fn a_ledger_of_the_first_version_goes_on() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/compatibility/v1");
    let folder = ["laplace.plan", "laplace.tally"]
        .into_iter()
        .fold(Folder::new(), |folder, name| folder.with(name, fs::read(stored.join(name)).unwrap()))
        .with("book", fs::read(stored.join("year.ledger")).unwrap());
    let measure = "measure laplace.plan --tally laplace.tally --ledger book --share 1/4";
    folder.ok(&format!("{measure} --tag first -o again"));
    assert_eq!(fs::read(folder.path("again")).unwrap(), fs::read(stored.join("year.first")).unwrap());
    assert_eq!(folder.json(&format!("{measure} -o third"))["ledger"]["spent"], 0.75);
}

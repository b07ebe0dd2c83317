//! Publications: their file, their margins of error, and a file for each table.

use serde_json::json;

use super::*;

const SEXES: &str = r#"{"sexes": {"by": ["sex"], "margin": 10}}"#;
const TABLES: &str = r#"{
    "regions": {"by": ["region"], "margin": 10},
    "halves by sex": {"by": ["half", "sex"]},
    "ages": {"by": "sex", "quantiles": {"age": [0.5]}},
    "pay": {"by": ["region"], "mean": "income"}
}"#;

fn publishing(tables: &str) -> Folder {
    let halves =
        r#"{"half": {"of": "region", "groups": {"top": ["north", "east"], "bottom": ["south", "west"]}}}"#;
    let whole = format!(
        r#"{{"title": "A <b> title", "domain": "domain.json", "groupings": {halves}, "tables": {tables}}}"#
    );
    Folder::new().with("p.json", whole)
}

fn half_widths(report: &Value) -> Vec<f64> {
    numbers(&report["upper"])
        .iter()
        .zip(numbers(&report["lower"]))
        .map(|(upper, lower)| (upper - lower) / 2.0)
        .collect()
}

#[test]
fn a_margin_takes_the_textbook_budget_of_the_kind_that_is_picked() {
    let folder = publishing(SEXES);
    let least = |options: &str, name: &str| {
        number(&folder.json(&format!("plan p.json {options}"))["least_budget"][name])
    };
    let laplace = 2.17 * 2f64.sqrt() / 10.0;
    assert_near(least("", "epsilon"), laplace);
    assert_near(least("--contributions 3", "epsilon"), 3.0 * laplace);
    assert_near(least("--rho 7", "rho"), 0.5 * (1.96f64 / 10.0).powi(2));
    // Each of two intervals may miss 2.5% of the time.
    assert_near(least("--method gaussian --simultaneous", "rho"), 0.5 * (2.2414f64 / 10.0).powi(2));
    let both = folder.json("plan p.json --target-error 1");
    assert_near(number(&both["guarantee"]["epsilon"]), 2f64.sqrt());
}

#[test]
fn with_a_delta_the_noise_is_picked_for_its_margin_and_not_its_variance() {
    let folder = publishing(SEXES);
    let epsilon =
        |options: &str| number(&folder.json(&format!("plan p.json {options}"))["least_budget"]["epsilon"]);
    let mut disagreements = 0;
    for delta in [1e-6, 0.006, 0.007, 0.2] {
        let [auto, gaussian, laplace] = ["auto", "gaussian", "laplace"]
            .map(|method| epsilon(&format!("--delta {delta} --method {method}")));
        assert_eq!(auto, gaussian.min(laplace));
        let usual = folder.json(&format!("plan identity:2 --epsilon {auto} --delta {delta}"));
        disagreements += usize::from(gaussian < laplace && usual["method"] != "gaussian");
    }
    assert!(disagreements > 0);
}

#[test]
fn the_least_budget_meets_the_margins_and_a_little_less_is_refused_unread() {
    let folder = publishing(TABLES).with("bad.csv", "not,the,columns\n");
    let rho = number(&folder.json("plan p.json --method gaussian -o p.plan")["least_budget"]["rho"]);
    for source in ["p.json", "p.plan"] {
        let widths = half_widths(&folder.json(&format!("release {source} --records people.csv --rho {rho}")));
        assert!((9.99..=10.0).contains(&widths[..4].iter().copied().fold(0.0, f64::max)), "{widths:?}");
    }
    let words = ["\"regions\"", "10 is asked", "--rho"];
    let less = rho * 0.999;
    folder.refuses(&format!("release p.json --records bad.csv --rho {less} --output-dir out"), &words);
    folder.refuses(&format!("measure p.plan --records bad.csv --rho {less} -o m"), &words);
    folder.refuses(&format!("release p.plan --records bad.csv --rho {rho} --simultaneous"), &words);
    folder.refuses(&format!("inspect p.plan --rho {less} --require-margins"), &words);
    let forecast = folder.ok(&format!("inspect p.plan --rho {less}"));
    assert!(forecast.stdout.contains("10, missed") && forecast.stderr.contains("warning"));

    // A tally brings its own limit.
    folder.ok("tally p.plan --records people.csv --contributions 2 -o two.tally");
    folder.refuses(&format!("measure p.plan --tally two.tally --rho {rho} -o m"), &words);
    // Two measurements have twice the variance.
    for name in ["a", "b"] {
        folder.ok(&format!("measure p.plan --records people.csv --rho {rho} -o {name}"));
    }
    assert!(!folder.ok("estimate p.plan a").stderr.contains("is asked"));
    assert!(folder.ok("estimate p.plan a b").stderr.contains("is asked"));
}

#[test]
fn tables_without_a_margin_get_as_much_budget_as_those_with_one() {
    let plan = |tables: &str, options: &str| publishing(tables).json(&format!("plan p.json {options}"));
    let cdf = r#""incomes": {"cumulative": "income""#;
    let alone = number(&plan(SEXES, "--method gaussian")["least_budget"]["rho"]);
    let own = plan(&format!("{{{cdf}}}}}"), &format!("--rho {alone} --objective worst"));
    let beside = |weight: f64| {
        let tables = format!(r#"{}, {cdf}, "weight": {weight}}}}}"#, &SEXES[..SEXES.len() - 1]);
        let report = plan(&tables, "--method gaussian");
        (number(&report["least_budget"]["rho"]), number(&report["terms"][1]["max_variance"]))
    };
    let (rho, variance) = beside(1.0);
    assert!(rho > alone && rho <= 2.01 * alone, "{rho} {alone}");
    assert!((0.9..1.01).contains(&(variance / number(&own["max_variance"]))));
    let (more, less) = beside(4.0);
    assert!(more > rho && (0.22..0.28).contains(&(less / variance)));
}

#[test]
fn the_quick_bound_refuses_no_margin_that_a_plan_meets() {
    for table in
        [r#""cumulative": "income""#, r#""sum": "income""#, r#""by": []"#, r#""workload": "ranges:region""#]
    {
        let folder = publishing(&format!(r#"{{"t": {{{table}, "margin": 500}}}}"#));
        for (options, name) in [("", "epsilon"), ("--method gaussian", "rho")] {
            let least = &folder.json(&format!("plan p.json {options}"))["least_budget"][name];
            folder.ok(&format!("plan p.json --{name} {least} --require-margins"));
        }
    }
}

#[test]
fn what_cannot_be_met_or_held_is_refused_by_name_before_any_planning() {
    let wide = r#""domain": {"a": 4000, "b": 4000, "c": 4000, "d": 2}"#;
    let slow = r#""slow": {"cumulative": "a"}"#;
    let with = |table: &str| {
        Folder::new().with("p.json", format!(r#"{{{wide}, "tables": {{{slow}, "it": {table}}}}}"#))
    };
    let tight = with(r#"{"by": "d", "margin": 1}"#);
    tight.refuses(
        "release p.json --counts four.csv --epsilon 1",
        &["table \"it\"", "cannot be met", "at least"],
    );
    with(r#"{"by": "d", "margin": 1e-9}"#).refuses("plan p.json", &["table \"it\"", "at any budget"]);
    with(r#"["a", "b", "c"]"#).refuses("plan p.json --rho 1", &["table \"it\"", "64000000000 cells"]);
    with(r#"{"workload": "ranges:a,identity:b"}"#)
        .refuses("plan p.json --rho 1", &["table \"it\"", "answers"]);
}

#[test]
fn each_table_has_its_own_file_and_so_have_means_and_quantiles() {
    let folder = publishing(TABLES);
    folder.ok("plan p.json --rho 1 -o p.plan");
    fs::remove_file(folder.path("p.json")).unwrap();
    let ran = folder.ok(&format!("release p.plan --records people.csv {EXACT} --output-dir out"));
    assert!(ran.stdout.is_empty() && fs::read_dir(folder.path("out")).unwrap().count() == 7);
    let file = |name: &str| rows(&folder.read(&format!("out/{name}.csv")));
    let value = |text: &String| text.parse::<f64>().unwrap();
    let header = rows(&folder.read("people.csv")).remove(0);
    let [age, sex, region, income] =
        ["age", "sex", "region", "income"].map(|name| header.iter().position(|own| own == name).unwrap());
    let people = folder.people();

    let halves = file("halves by sex");
    assert_eq!(halves[0], ["half", "sex", "answer", "std_error", "lower", "upper"]);
    assert_eq!(halves[2][..2], ["top", "male"]);
    let top_men =
        people.iter().filter(|row| ["north", "east"].contains(&&*row[region]) && row[sex] == "male");
    assert_eq!(value(&halves[2][2]).round() as usize, top_men.count());
    assert_eq!(file("ages")[0][6..], ["age_from", "age_to"]);

    let quantiles = file("ages-quantiles");
    assert_eq!(quantiles[0], ["sex", "column", "level", "value", "lower", "upper"]);
    for row in &quantiles[1..] {
        let mut ages: Vec<f64> =
            people.iter().filter(|own| own[sex] == row[0]).map(|own| value(&own[age])).collect();
        ages.sort_by(f64::total_cmp);
        assert!(ages[(ages.len() - 1) / 2..=ages.len() / 2].contains(&value(&row[3])));
    }
    let means = file("pay-means");
    assert_eq!((quantiles.len(), means.len(), file("pay-sums").len()), (3, 5, 5));
    for row in &means[1..] {
        let own = people.iter().filter(|own| own[region] == row[0]);
        let midpoints: Vec<f64> =
            own.map(|own| (value(&own[income]) / 5000.0).floor() * 5000.0 + 2500.0).collect();
        assert_near(value(&row[2]), midpoints.iter().sum::<f64>() / midpoints.len() as f64);
    }

    // The single CSV has them all.
    let single = rows(&folder.ok("release p.plan --records people.csv --rho 1").stdout);
    assert_eq!(single.len(), 1 + 4 + 4 + 200 + 4 + 4 + 2 + 4);
    assert!(single[1].contains(&"regions".to_owned()));
}

#[test]
fn a_mean_leaves_out_blanks() {
    let publication = r#"{"domain": {"x": {"size": 9, "missing": true}, "g": 1}, "tables": {"t": {"by": "g", "mean": "x"}}}"#;
    let folder = Folder::new().with("p.json", publication).with("r.csv", "x,g\n2,0\n4,0\n,0\n");
    assert_near(
        number(&folder.json(&format!("release p.json --records r.csv {EXACT}"))["means"][0]["value"]),
        3.0,
    );
}

#[test]
fn the_files_of_a_plain_workload_are_named_by_its_columns() {
    let folder = Folder::new();
    let workload =
        "prefix:income,identity:sex --also identity:sex --also marginals:sex --also total --quantiles 0.5";
    folder.ok(&format!("release {workload} {PEOPLE} --rho 1 --output-dir out -o out/all.csv"));
    for name in ["prefix-income_sex", "prefix-income_sex-quantiles", "sex", "sex-2", "total", "all"] {
        assert!(folder.path(&format!("out/{name}.csv")).exists(), "{name}");
    }
}

#[test]
fn a_tables_file_replaces_no_input_or_ledger_and_a_refusal_leaves_no_folder() {
    let folder = publishing(r#"{"first": ["sex"], "people": ["region"]}"#);
    let release = "release p.json --records people.csv --rho 1 --output-dir";
    folder.refuses(&format!("{release} ."), &["people.csv", "overwrite an input"]);
    folder.refuses(&format!("{release} four.csv"), &["needs a folder"]);
    folder.refuses(&format!("{release} a/b"), &["does not exist"]);
    folder.refuses(&format!("{release} out -o out/first.csv"), &["two outputs"]);
    folder.refuses(&format!("{release} out -o p.json"), &["overwrite an input"]);
    folder.refuses(&format!("{release} out -o domain.json"), &["overwrite an input"]);
    fs::create_dir(folder.path("out")).unwrap();
    folder.ok("ledger out/people.csv --rho 1");
    folder.refuses(&format!("{release} out"), &["overwrite a ledger"]);
    assert!(!folder.path("out/first.csv").exists());
}

#[test]
fn a_faulty_publication_is_refused_with_its_table_and_the_fix() {
    let cases: [(&str, &[&str]); 16] = [
        (r#"{"a": {"by": "sex", "margn": 2}}"#, &["table \"a\"", "\"margn\" is unknown", "\"margin\""]),
        (r#"{"a": ["sex"], "a": ["age"]}"#, &["\"a\" appears twice"]),
        (r#"[{"name": "a", "by": "sex"}, {"name": "a", "by": "age"}]"#, &["two tables are named \"a\""]),
        (r#"{"Sex": ["sex"], "sex": ["age"]}"#, &["would share the file \"sex.csv\""]),
        (r#"{"a": {"cumulative": "age"}, "a-quantiles": ["sex"]}"#, &["would share the file"]),
        (r#"{"../a": ["sex"]}"#, &["cannot name a file", "'/'"]),
        (r#"{"NUL": ["sex"]}"#, &["Windows"]),
        (r#"[{"by": "sex"}]"#, &["has no name"]),
        (r#"{"a": {"margin": 2}}"#, &["what to count"]),
        (r#"{"a": ["sx"]}"#, &["table \"a\"", "no column \"sx\"", "\"half\""]),
        (r#"{"a": ["half", "region"]}"#, &["\"region\" twice"]),
        (r#"{"a": {"by": "sex", "margin": 0}}"#, &["not a positive number"]),
        (r#"{"a": {"by": "sex", "margin": "5%"}}"#, &["depends on the data"]),
        (r#"{"a": {"by": "sex", "margin": 2, "weight": 2}}"#, &["both a margin and a weight"]),
        (r#"{"a": {"mean": "income", "margin": 2}}"#, &["a mean's margin"]),
        (r#"{"a": {"by": "age", "quantiles": [0.5]}}"#, &["one cumulative column"]),
    ];
    for (tables, words) in cases {
        publishing(tables).refuses("plan p.json --rho 1", &[words, &["p.json"]].concat());
    }
    let folder = publishing(SEXES).with("other.json", r#"{"sex": 2}"#);
    folder.refuses("plan p.json --domain other.json", &["domain differs"]);
    folder.refuses("plan domain.json --rho 1", &["--domain"]);
}

#[test]
fn a_publication_is_a_workload_and_finds_its_files_beside_itself() {
    let folder = Folder::new();
    fs::create_dir(folder.path("in")).unwrap();
    let tables = r#"{"m": {"workload": "m.csv:x", "weight": 2}, "two": {"workload": "marginals:1", "cumulative": "y"}}"#;
    let folder = folder
        .with("in/d.json", r#"{"x": 2, "y": 3}"#)
        .with("in/m.csv", "1,-1\n")
        .with("in/p.json", format!(r#"{{"domain": "d.json", "tables": {tables}}}"#));
    let planned = folder.json("plan total --also in/p.json --rho 1");
    let names: Value = planned["terms"].as_array().unwrap().iter().map(|term| term["name"].clone()).collect();
    assert_eq!(names, json!(["total", "m", "two-x", "two-prefix-y"]));
    let plain = "total --also in/m.csv:x@2 --also marginals:1 --cumulative y --domain in/d.json";
    for command in ["plan {} --rho 1", "bounds {} --rho 1"] {
        let [ours, theirs] =
            ["total --also in/p.json", plain].map(|source| folder.json(&command.replace("{}", source)));
        assert_eq!(ours["total_variance"], theirs["total_variance"]);
    }
}

#[test]
fn a_plot_has_titles_and_a_band_for_each_group() {
    let folder =
        publishing(r#"{"CDF of income": {"by": "sex", "cumulative": "income"}, "people": ["region"]}"#);
    folder.ok("release p.json --records people.csv --rho 1 --plot p.svg");
    let svg = folder.read("p.svg");
    assert!(
        ["A &lt;b&gt; title", "CDF of income", "\nfemale\n", "\nmale\n"]
            .iter()
            .all(|text| svg.contains(text))
    );
    assert_eq!(svg.matches("<polygon").count(), 2);
    folder.ok(&format!("release prefix:age,identity:region {PEOPLE} --rho 1 --plot p.svg"));
    let svg = folder.read("p.svg");
    assert!(svg.contains("Cumulative counts by age and region") && svg.matches("<polygon").count() == 4);
}

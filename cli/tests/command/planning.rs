//! The commands that read no data.

use super::*;

#[test]
fn a_saved_plan_describes_itself_as_when_it_was_made() {
    let folder = Folder::new();
    let made = folder.json("plan prefix:8 --epsilon 1 --delta 1e-6 -o plan");
    assert_eq!(made, folder.json("inspect plan --epsilon 1 --delta 1e-6"));
    assert_eq!([&made["queries"], &made["cells"], &made["rank"]], [8, 8, 8]);
    // Laplace noise has variance 2 on each cell, and the prefixes hold 36 cells in all.
    assert_near(number(&made["baselines"][0]["total_variance"]), 72.0);
    let tried = made["candidates"].as_array().unwrap();
    assert!(
        tried.len() > 1
            && tried.iter().all(|rival| number(&rival["total_variance"]) >= number(&made["total_variance"]))
    );
}

#[test]
fn the_listed_strategy_spends_the_budget_and_no_more() {
    let folder = Folder::new();
    folder.ok("plan prefix:6 --rho 1 -o plan");
    let block = folder.json("inspect plan --rho 0.3 --strategy")["blocks"][0].take();
    let matrix: Vec<_> = block["factors"][0]["matrix"].as_array().unwrap().iter().map(numbers).collect();
    let longest = (0..6).map(|column| matrix.iter().map(|row| row[column].powi(2)).sum()).fold(0.0, f64::max);
    let rho = longest * (number(&block["gain"]) / number(&block["scale"])).powi(2) / 2.0;
    assert!(block["noise"] == "gaussian" && (0.2999..=0.3).contains(&rho));
}

#[test]
fn a_limit_on_bytes_holds_for_the_stripped_file_and_in_every_command_that_plans() {
    let folder = Folder::new();
    let made = folder.json("plan prefix:64 --epsilon 1 --max-plan-bytes 512 --stripped -o small");
    let size = std::fs::metadata(folder.path("small")).unwrap().len();
    assert!(size <= 512 && made["plan_bytes"] == size);
    for command in ["release", "simulate"] {
        let report =
            folder.json(&format!("{command} prefix:4 --counts four.csv --rho 1 --max-plan-bytes 240"));
        assert!(number(&report["plan_bytes"]) <= 240.0);
    }
    folder.refuses("plan prefix:64 --rho 1 --max-plan-bytes 100", &["raise the limit", "223 bytes"]);

    assert!(folder.ok("plan prefix:4 --rho 1 -o usual").stdout.contains("245 bytes when stripped"));
    folder.ok("release usual --counts four.csv --rho 1 --max-plan-bytes 245");
    folder.refuses("release usual --counts four.csv --rho 1 --max-plan-bytes 244", &["--max-plan-bytes 244"]);
}

#[test]
fn a_heavier_weight_buys_a_smaller_error() {
    let folder = Folder::new().with("w.csv", "100\n1\n1\n1\n").with("short.csv", "1\n2\n");
    let first_error = |options| {
        number(
            &folder.json(&format!("release prefix:4 --counts four.csv --rho 1 {options}"))["std_errors"][0],
        )
    };
    assert!(first_error("--weights w.csv") < 0.95 * first_error(""));
    assert!(first_error("--also identity:4@100") < 0.95 * first_error(""));
    folder.refuses("plan prefix:4 --rho 1 --weights short.csv", &["2 weights for 4 queries"]);
}

#[test]
fn the_budget_for_a_target_error_reaches_it() {
    for kind in ["", "--delta 1e-6", "--rho 1", "--method gaussian"] {
        let report = Folder::new().json(&format!("plan prefix:8 --target-error 5 {kind}"));
        assert!((4.99..=5.0).contains(&(number(&report["total_variance"]) / 8.0).sqrt()), "{kind}");
    }
    let report = Folder::new().json("plan total:3 --method gaussian --target-error 10 --releases 365");
    assert_near(number(&report["guarantee"]["rho"]), 0.005);
    assert_near(number(&report["total_guarantee"]["rho"]), 365.0 * 0.005);
}

#[test]
fn a_c_header_holds_the_plan_and_its_sizes() {
    let folder = Folder::new().with("d.json", r#"{"x": ["*/ <b>", "b", "c", "d"]}"#);
    folder.ok("plan prefix:x --domain d.json --rho 1 -o plan --emit-c my-meter.h --stripped");
    let header = folder.read("my-meter.h");
    let bytes: Vec<u8> =
        header.split(" 0x").skip(1).map(|rest| u8::from_str_radix(&rest[..2], 16).unwrap()).collect();
    let folder = folder.with("stripped", &bytes);
    folder.ok("tally stripped --counts four.csv -o tally");
    folder.ok(&format!("measure stripped {EXACT} --tally tally -o m"));
    assert_eq!(rounded(&folder.json("estimate plan m")), [10, 30, 60, 100]);
    for (name, file) in [("PLAN_BYTES", "stripped"), ("TALLY_SIZE", "tally"), ("MEASUREMENT_SIZE", "m")] {
        assert!(
            header.contains(&format!(
                "#define MY_METER_{name} {}\n",
                folder.path(file).metadata().unwrap().len()
            ))
        );
    }
    assert!(!header.contains("<b>"));
    folder.refuses("plan prefix:4 --rho 1 --emit-c x.h --name a*/b", &["--name"]);
}

#[test]
fn the_plot_of_a_plan_names_methods_and_baselines() {
    let folder = Folder::new();
    folder.ok("plan prefix:3 --epsilon 1 --delta 1e-6 --plot p.svg");
    let svg = folder.read("p.svg");
    assert!(
        ["(this plan)", "gaussian", "laplace per cell", "gaussian per query"]
            .iter()
            .all(|name| svg.contains(name))
    );
}

#[test]
fn bounds_lie_below_what_is_achieved() {
    let report = Folder::new().json("bounds prefix:6 --rho 0.5");
    let [any, unbiased, achieved] =
        ["any_mechanism", "unbiased", "total_variance"].map(|name| number(&report[name]));
    assert!(0.0 < any && any < achieved);
    // An unbiased release has at least the optimal Gaussian's variance over e^(2ρ) − 1.
    assert_near(unbiased, achieved / 1f64.exp_m1());
    for witness in ["spectral", "determinant", "volume"].map(|name| &report[name]) {
        assert!(
            number(&witness["value"]) > 0.0
                && numbers(&witness["columns"]).iter().all(|&column| column < 6.0)
        );
    }
}

#[test]
fn the_triangle_has_discrepancy_two_and_any_pair_of_its_columns_one() {
    let folder = Folder::new()
        .with("m.csv", "1,1,0\n0,1,1\n1,0,1\n")
        .with("pair.txt", "0\n2\n")
        .with("far.txt", "3\n");
    let report = folder.json("discrepancy m.csv --exact --columns pair.txt");
    let colouring = numbers(&report["colouring"]);
    assert_eq!((number(&report["exact"]), number(&report["colouring_discrepancy"])), (2.0, 1.0));
    assert_eq!((colouring[0] * colouring[2], colouring[1]), (-1.0, 0.0));
    folder.refuses("discrepancy m.csv --columns far.txt", &["from 0 to 2"]);
}

#[test]
fn help_and_completions_cover_every_command() {
    let folder = Folder::new();
    let script = folder.ok("completions bash").stdout;
    for command in
        ["release", "plan", "inspect", "tally", "measure", "estimate", "simulate", "bounds", "discrepancy"]
    {
        assert!(
            script.contains(command)
                && folder.ok(&format!("{command} --help")).stdout.contains(&format!("  geodp {command} "))
        );
    }
}

#[test]
fn each_terms_forecast_is_that_of_its_answers_whatever_its_weight() {
    let folder = Folder::new();
    let workload = "prefix:income --also marginals:sex+region@9 --rho 0.5";
    let terms = folder.json(&format!("plan {workload} --domain domain.json"))["terms"].clone();
    let errors = numbers(&folder.json(&format!("release {workload} {PEOPLE}"))["std_errors"]);
    let expected = [("prefix:income", 0..40), ("identity:sex", 40..42), ("identity:region", 42..46)];
    assert_eq!(terms.as_array().unwrap().len(), expected.len());
    for (term, (name, queries)) in terms.as_array().unwrap().iter().zip(expected) {
        assert!(term["workload"] == name && term["queries"] == queries.len());
        let variances = errors[queries].iter().map(|error| error * error);
        assert_near(number(&term["total_variance"]), variances.clone().sum());
        assert_near(number(&term["max_variance"]), variances.fold(0.0, f64::max));
    }
}

#[test]
fn the_text_lists_tables_only_where_there_are_several_and_stays_short() {
    let folder = Folder::new();
    assert!(!folder.ok("plan prefix:8 --rho 1").stdout.contains("95% margin"));
    let text = folder.ok(&format!("plan marginals:2:{}9 --rho 1", "2x".repeat(49))).stdout;
    assert!(text.contains("of 1,225 tables") && text.lines().count() < 60, "{text}");
}

#[test]
fn cumulative_columns_are_prefixes_in_every_table_of_marginals() {
    let folder = Folder::new().with("d.json", r#"{"a,b": {"size": 3, "missing": true}, "c": 2, "d": 2}"#);
    let hash = |workload: &str| folder.json(&format!("plan {workload} --rho 1"))["plan_hash"].clone();
    assert_eq!(
        hash("marginals:1 --cumulative a,b,D --domain d.json -o plan"),
        hash("prefix:a,b --also identity:c --also prefix:d --domain d.json")
    );
    assert_eq!(hash("marginals:2:4x3 --cumulative 2"), hash("identity:4,prefix:3"));
    assert!(folder.ok("plan marginals:c --cumulative c,d --domain d.json --rho 1").stderr.contains("\"d\""));

    folder.refuses("plan marginals:1 --cumulative e --domain d.json --rho 1", &["no column \"e\""]);
    folder.refuses("plan identity:c --cumulative c --domain d.json --rho 1", &["prefix:COLUMN"]);
    folder.refuses("plan marginals:1:4x3 --cumulative age --rho 1", &["--domain", "from 1"]);
    let release = "release plan --counts c.csv --rho 1 --cumulative";
    let folder = folder.with("c.csv", "1\n".repeat(16));
    folder.ok(&format!("{release} d"));
    folder.refuses(&format!("{release} c"), &["--cumulative cannot change a saved plan"]);
}

#[test]
fn a_sum_weighs_as_a_count_unless_it_is_given_a_weight() {
    let folder = Folder::new();
    let plan = |more: &str| {
        folder.json(&format!("plan prefix:age,identity:sex {more} --domain domain.json --rho 0.5"))
    };
    let cdf_error = |report: Value| (number(&report["terms"][0]["total_variance"]) / 200.0).sqrt();
    let alone = cdf_error(plan(""));
    let sum = "--also sum:income,identity:sex";
    assert!(cdf_error(plan(sum)) < 1.1 * alone && cdf_error(plan(&format!("{sum}@1"))) > 10.0 * alone);
    // The largest midpoint is 197,500.
    let weight = 197_500f64.powi(-2);
    let objective = |more: &str| number(&plan(more)["objective_value"]);
    assert_near(objective(sum), objective(&format!("{sum}@{weight}")));
    assert_near(objective("--mean income"), objective(&format!("--also sum:income@{weight}  --also total")));
}

#[test]
fn the_text_gives_a_lower_bound_only_where_it_is_near() {
    let folder = Folder::new();
    assert!(folder.ok("plan prefix:8 --rho 1").stdout.contains("lower bound"));
    let loose = "plan prefix:64 --rho 1 --max-plan-bytes 223";
    let report = folder.json(loose);
    assert!(number(&report["objective_value"]) > 2.0 * number(&report["lower_bound"]));
    assert!(!folder.ok(loose).stdout.contains("lower bound"));
}

//! Noise whose drawing takes a time that says nothing of it.

use super::*;

/// Each of the four values is within 2⁻¹⁰⁰ of exact.
#[track_caller]
fn assert_distance_of_four_values(guarantee: &Value) {
    let each = number(&guarantee["distance"]) * 2f64.powi(100) / 4.0;
    assert!((1.0..2.0).contains(&each), "{guarantee}");
}

#[test]
fn the_guarantee_states_the_distance_and_whether_delta_covers_it() {
    let folder = Folder::new();
    for (budget, is_covered) in [("--epsilon 1e4", false), (EXACT, false), ("--epsilon 1 --delta 1e-6", true)]
    {
        let line = format!("release identity:4 --counts four.csv {budget} --timing-safe");
        let report = folder.json(&line);
        assert_distance_of_four_values(&report["guarantee"]);
        assert_eq!(report["guarantee"]["delta_covers_distance"], is_covered);
        assert!(is_covered || rounded(&report) == [10, 20, 30, 40]);
        let said = folder.ok(&line).stderr;
        assert!(
            said.contains("total variation distance of") && said.contains("delta covers") == is_covered,
            "{said}"
        );
    }
}

#[test]
fn exact_noise_is_the_default_and_has_no_distance() {
    let folder = Folder::new();
    let line = "release identity:4 --counts four.csv --rho 1";
    assert_eq!(folder.json(line)["guarantee"].get("distance"), None);
    assert!(folder.ok(line).stderr.contains("any one row (one row a person is assumed).\n"));
}

#[test]
fn forecast_measurement_and_estimate_agree() {
    let folder = Folder::new();
    // So small a δ that the distance takes much of it.
    let budget = "--epsilon 1 --delta 3e-29";
    let forecast = folder.json(&format!("plan identity:4 --method gaussian {budget} --timing-safe -o plan"));
    let measured = folder.json(&format!("measure plan {budget} --timing-safe --counts four.csv -o m"));
    let estimated = folder.json("estimate plan m");
    assert_eq!([&measured["guarantee"], &estimated["guarantee"]], [&forecast["guarantee"]; 2]);
    assert_near(number(&estimated["total_variance"]), number(&forecast["total_variance"]));
    let exact = folder.json(&format!("inspect plan {budget}"));
    assert!(number(&forecast["total_variance"]) > 1.005 * number(&exact["total_variance"]));
    let block = folder.json(&format!("inspect plan {budget} --timing-safe --strategy"))["blocks"][0].take();
    assert_near(
        4.0 * (number(&block["scale"]) / number(&block["gain"])).powi(2),
        number(&forecast["total_variance"]),
    );
}

#[test]
fn distances_add_over_releases_and_are_then_outside_delta() {
    let report = Folder::new().json("plan identity:4 --epsilon 1 --delta 1e-6 --timing-safe --releases 365");
    assert_near(
        number(&report["total_guarantee"]["distance"]),
        365.0 * number(&report["guarantee"]["distance"]),
    );
    assert_eq!(report["total_guarantee"]["delta_covers_distance"], false);
}

#[test]
fn planning_passes_over_k_norm_noise() {
    let folder = Folder::new().with("q.csv", K_NORM_QUERIES);
    assert_eq!(folder.json("plan q.csv --epsilon 1")["method"], "k-norm");
    assert_eq!(folder.json("plan q.csv --epsilon 1 --timing-safe")["method"], "laplace");
}

#[test]
fn refusals_come_before_the_data_is_read() {
    let folder = Folder::new().with("bad.csv", "not counts\n").with("q.csv", K_NORM_QUERIES);
    folder.ok("plan q.csv --epsilon 1 --method k-norm -o k-norm.plan");
    folder.ok("plan identity:4 --rho 1 -o gaussian.plan");
    for command in ["release", "measure"] {
        let rest = "--timing-safe --counts bad.csv -o out";
        folder.refuses(&format!("{command} k-norm.plan --epsilon 1 {rest}"), &["timing-safe"]);
        folder.refuses(&format!("{command} gaussian.plan --epsilon 1 --delta 1e-40 {rest}"), &["delta"]);
    }
    folder.refuses(
        "release q.csv --method k-norm --epsilon 1 --timing-safe --counts bad.csv",
        &["timing-safe"],
    );
}

#[test]
fn a_sum_is_called_timing_safe_only_if_all_of_it_is() {
    let folder = Folder::new();
    folder.ok("plan identity:4 --rho 1 -o plan");
    folder.ok("measure plan --rho 1 --counts four.csv --timing-safe -o safe");
    folder.ok("measure plan --rho 1 --counts four.csv -o exact");
    assert!(folder.ok("estimate plan safe").stderr.contains("since the noise is timing-safe"));
    assert!(folder.ok("estimate plan safe exact").stderr.contains("only some of the noise"));
}

//! Plans that must fit in a limit on their bytes.

mod common;

use std::sync::Mutex;

use common::*;
use geodp::owned::{Plan, Term, Workload};
use geodp::{
    Backend, Contributions, Factor, Method, Neighbours, Objective, PlanOptions, PrivacyLoss, Progress,
    Status, Workspace,
};

/// The least total variance of any Gaussian strategy at σ = 1, computed outside this project.
const OPTIMUM_OF_PREFIX_1024: f64 = 8944.329186;
const OPTIMUM_OF_RANGES_256: f64 = 276929.3082;
const OPTIMUM_OF_PREFIX_64_SQUARED: f64 = 79637.64196;
/// HDMM's Laplace strategy at ε = 1.
const LAPLACE_PREFIX_64: f64 = 1813.0;

fn limited(method: Method, limit: usize) -> PlanOptions<'static> {
    let mut options = options(method);
    options.max_plan_bytes = Some(limit as u64);
    options
}

/// Checks the limit against the bytes that stripping really writes.
#[track_caller]
fn plan_within(workload: &Workload, loss: PrivacyLoss, options: &PlanOptions) -> Plan {
    let plan = Plan::new(workload, loss, options).unwrap();
    let mut out = vec![0; options.max_plan_bytes.unwrap() as usize];
    plan.view().strip(&mut out).unwrap();
    plan
}

fn variance_within(workload: &Workload, loss: PrivacyLoss, limit: usize) -> f64 {
    accuracy(&plan_within(workload, loss, &limited(Method::Auto, limit)), loss).total_variance
}

fn prefixes(cells: u32) -> Workload {
    Workload::single(cells, Factor::Prefix).unwrap()
}

fn product(sizes: &[u32], factors: &[Factor]) -> Workload {
    Workload::new(sizes, &[Term::new(factors.iter().copied().enumerate())]).unwrap()
}

/// One of each kind that is planned in its own way.
fn every_kind() -> Vec<(&'static str, Workload)> {
    let weights: Vec<f64> = (1..=24).map(f64::from).collect();
    let mut weighted = Term::new([(0, Factor::Prefix)]);
    weighted.query_weights = &weights;
    let one_axis = [Term::new([(0, Factor::Ranges)]), Term::marginal([0])];
    let crossed = [Term::new([(0, Factor::Prefix)]), Term::new([(1, Factor::Ranges)])];
    let mixed = [
        Term::new([(0, Factor::Prefix), (1, Factor::Identity)]),
        Term::marginal([1, 2]),
        Term::marginal([2, 3]),
    ];
    vec![
        ("prefixes", prefixes(48)),
        ("ranges", Workload::single(30, Factor::Ranges).unwrap()),
        ("a product", product(&[40, 24], &[Factor::Prefix, Factor::Prefix])),
        ("marginals", marginals(&[2, 3, 4, 3, 2], 2..=2)),
        ("wide bits", dense(&random_bits(4, 40, 1))),
        ("wide reals", dense(&random_matrix(3, 36, 2))),
        ("a matrix of prefixes", dense(&prefix_matrix(20))),
        ("weights", Workload::new(&[24], &[weighted]).unwrap()),
        ("a union on one axis", Workload::new(&[20], &one_axis).unwrap()),
        ("a union on two", Workload::new(&[8, 5], &crossed).unwrap()),
        ("a product and tables", Workload::new(&[36, 3, 4, 4], &mixed).unwrap()),
    ]
}

#[test]
fn a_long_cdf_in_four_kibibytes_is_within_twelve_percent_of_the_optimum() {
    assert!(plan(&prefixes(1024), Method::Gaussian, RHO).view().stripped_size() > 1_000_000);
    let ratio = variance_within(&prefixes(1024), RHO, 4096) / OPTIMUM_OF_PREFIX_1024;
    assert!((1.0..1.12).contains(&ratio), "{ratio}");
}

#[test]
fn ranges_and_products_lose_little_in_half_a_kibibyte() {
    let ranges = variance_within(&Workload::single(256, Factor::Ranges).unwrap(), RHO, 512);
    assert!((1.0..1.12).contains(&(ranges / OPTIMUM_OF_RANGES_256)), "{ranges}");
    let square = variance_within(&product(&[64, 64], &[Factor::Prefix; 2]), RHO, 512);
    assert!((1.0..1.2).contains(&(square / OPTIMUM_OF_PREFIX_64_SQUARED)), "{square}");
}

#[test]
fn a_meter_keeps_nearly_all_the_accuracy_of_laplace_noise() {
    for (limit, most) in [(256, 1.21), (512, 1.06), (1024, 1.02), (5000, 1.001)] {
        let ratio = variance_within(&prefixes(64), APPROXIMATE, limit) / LAPLACE_PREFIX_64;
        assert!(ratio < most, "{ratio} in {limit} bytes");
    }
}

#[test]
fn a_limit_that_the_usual_plan_meets_changes_nothing() {
    for (name, workload) in every_kind() {
        for (method, loss) in [(Method::Auto, RHO), (Method::Laplace, PURE), (Method::Decomposition, RHO)] {
            if method == Method::Decomposition && workload.view().cells() > 100.0 {
                continue;
            }
            let usual = plan(&workload, method, loss);
            let same = plan_within(&workload, loss, &limited(method, usual.view().stripped_size()));
            assert!(same.view().as_bytes() == usual.view().as_bytes(), "{name}, {method:?}");
        }
    }
}

#[test]
fn auto_keeps_its_usual_winner_where_that_fits() {
    for workload in [prefixes(48), dense(&random_matrix(2, 12, 1)), marginals(&[3, 4, 5], 1..=2)] {
        let usual = plan(&workload, Method::Auto, APPROXIMATE);
        let same = plan_within(&workload, APPROXIMATE, &limited(Method::Auto, usual.view().stripped_size()));
        assert_eq!(same.view().strategy().hash(), usual.view().strategy().hash());
    }
}

#[test]
fn more_room_never_gives_a_worse_small_plan_for_the_total() {
    assert_more_room_is_never_worse(Objective::Total);
}

#[test]
fn more_room_never_gives_a_worse_small_plan_for_the_worst_query() {
    assert_more_room_is_never_worse(Objective::Worst);
}

fn assert_more_room_is_never_worse(objective: Objective) {
    for (name, workload) in every_kind() {
        for (method, loss) in [(Method::Gaussian, RHO), (Method::Laplace, PURE)] {
            let mut options = options(method);
            options.objective = objective;
            let usual = Plan::new(&workload, loss, &options).unwrap();
            let mut before = f64::INFINITY;
            for limit in
                [280, 400, 600, 1200].into_iter().filter(|&limit| limit < usual.view().stripped_size())
            {
                options.max_plan_bytes = Some(limit as u64);
                let plan = plan_within(&workload, loss, &options);
                let now = accuracy(&plan, loss);
                assert!(
                    now.objective <= before * (1.0 + 1e-6),
                    "{name}, {options:?}: {now:?} after {before}"
                );
                assert!(now.lower_bound.is_none_or(|bound| bound <= now.objective), "{name}, {options:?}");
                assert_eq!(plan.view().rank(), usual.view().rank(), "{name}, {options:?}");
                before = now.objective;
            }
        }
    }
}

#[test]
fn rungs_are_compared_under_the_neighbours_that_are_asked_for() {
    for workload in [dense(&random_bits(6, 64, 1)), dense(&random_matrix(20, 16, 1))] {
        let mut before = f64::INFINITY;
        for limit in [223, 300, 370, 480] {
            let mut options = limited(Method::Gaussian, limit);
            options.neighbours = Neighbours::Replace;
            let plan = plan_within(&workload, RHO, &options);
            let now = plan.accuracy(RHO, Neighbours::Replace, Contributions::ONE_RECORD).unwrap().objective;
            assert!(now <= before * (1.0 + 1e-6), "{now} after {before}, in {limit} bytes");
            before = now;
        }
    }
}

#[test]
fn small_plans_are_unbiased_and_have_their_stated_error() {
    for (_, workload) in every_kind() {
        for (method, loss) in [(Method::Gaussian, RHO), (Method::Laplace, PURE)] {
            for limit in [300, 512, 1100] {
                assert_stated_error_is_real(
                    &plan_within(&workload, loss, &limited(method, limit)),
                    loss,
                    400,
                );
            }
        }
    }
}

#[test]
fn k_norm_noise_gives_up_facets_before_it_gives_way_to_laplace_noise() {
    let workload = dense(&random_bits(6, 40, 1));
    let limit = plan(&workload, Method::Auto, PURE).view().stripped_size() - 200;
    let small = plan_within(&workload, PURE, &limited(Method::Auto, limit));
    assert_eq!(small.view().method(), Method::KNorm);
    assert_stated_error_is_real(&small, PURE, 400);
}

#[test]
fn when_nothing_fits_the_error_names_the_least_limit_that_would() {
    for (name, workload) in every_kind() {
        let error = Plan::new(&workload, APPROXIMATE, &limited(Method::Auto, 0)).err().unwrap();
        assert_eq!(error.status(), Status::TooLarge);
        let text = error.to_string();
        assert!(text.contains("raise the limit"), "{text}");
        let least: usize = text.split(' ').find_map(|word| word.parse().ok()).unwrap();
        plan_within(&workload, APPROXIMATE, &limited(Method::Auto, least));
        assert!(Plan::new(&workload, APPROXIMATE, &limited(Method::Auto, least - 1)).is_err(), "{name}");
    }
}

#[test]
fn a_method_of_the_paper_is_refused_if_its_one_plan_does_not_fit() {
    for (method, loss) in
        [(Method::Decomposition, RHO), (Method::Spherical, RHO), (Method::GeneralizedKNorm, PURE)]
    {
        let error = Plan::new(&dense(&random_matrix(4, 40, 1)), loss, &limited(method, 300)).err().unwrap();
        assert_eq!(error.status(), Status::TooLarge);
        assert!(error.message().contains("`auto`"), "{error}");
    }
}

#[test]
fn a_limit_hides_no_other_refusal() {
    let refusal = |options: &PlanOptions| Plan::new(&prefixes(64), PURE, options).err().unwrap();
    assert_eq!(refusal(&limited(Method::Gaussian, 512)), refusal(&options(Method::Gaussian)));
}

#[test]
fn copies_count_towards_the_limit() {
    let mut options = limited(Method::Auto, 400);
    options.copies = 3;
    assert_eq!(plan_within(&prefixes(64), APPROXIMATE, &options).view().copies(), 3);
}

#[test]
fn a_dense_strategy_that_cannot_fit_gets_neither_time_nor_memory() {
    let workload = prefixes(4096);
    let options = limited(Method::Auto, 4096);
    let sizes = geodp::plan_sizes(workload.view(), APPROXIMATE, &options, Backend::Portable).unwrap();
    assert!(sizes.plan + sizes.workspace < 1 << 20, "{sizes:?}");
    let stages = Mutex::new(Vec::new());
    let monitor = |progress: Progress| {
        stages.lock().unwrap().push(progress.stage);
        true
    };
    let mut out = vec![0; sizes.plan as usize];
    let mut scratch = vec![0; sizes.workspace as usize];
    let mut work = Workspace::new(&mut scratch).with_monitor(&monitor);
    geodp::plan(workload.view(), APPROXIMATE, &options, &mut out, &mut work).unwrap();
    assert!(!stages.lock().unwrap().contains(&"searching for a Laplace strategy"));
}

#[test]
fn the_call_that_links_only_the_gaussian_optimum_keeps_to_the_limit_too() {
    let workload = prefixes(16);
    let planned = |limit| {
        let options = limited(Method::Gaussian, limit);
        let sizes = geodp::plan_gaussian_sizes(workload.view(), RHO, &options, Backend::Portable).unwrap();
        let mut out = vec![0; sizes.plan as usize];
        let mut scratch = vec![0; sizes.workspace as usize];
        let plan =
            geodp::plan_gaussian(workload.view(), RHO, &options, &mut out, &mut Workspace::new(&mut scratch));
        plan.map(|plan| plan.stripped_size()).map_err(|error| error.status())
    };
    let size = plan(&workload, Method::Gaussian, RHO).view().stripped_size();
    assert_eq!(planned(size), Ok(size));
    assert_eq!(planned(size - 1), Err(Status::TooLarge));
}

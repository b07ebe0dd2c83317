//! Several tables under Gaussian noise, planned together.

mod common;

use common::publications::Asked::{self, Identity, Matrix, Prefix, Ranges};
use common::publications::{Publication, Table};
use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Estimator, Plan, Term, Workload};
use geodp::{
    Accuracy, Budget, Contributions, Device, EstimateOptions, Factor, MeasureOptions, Method, Neighbours,
    Objective, PrepareOptions, Projection, Span,
};

fn publication(sizes: &[u32], tables: impl IntoIterator<Item = Vec<(usize, Asked)>>) -> Publication {
    Publication { sizes: sizes.to_vec(), tables: tables.into_iter().map(Table::new).collect() }
}

/// Every table on `order` columns, of which the first `cumulative` are asked as prefixes.
fn tables(columns: usize, order: u32, cumulative: usize) -> impl Iterator<Item = Vec<(usize, Asked)>> {
    (0..1u32 << columns).filter(move |set| set.count_ones() == order).map(move |set| {
        let axes = (0..columns).filter(|axis| set >> axis & 1 == 1);
        axes.map(|axis| (axis, if axis < cumulative { Prefix } else { Identity })).collect()
    })
}

fn planned(publication: &Publication, objective: Objective) -> Plan {
    let mut options = options(Method::Auto);
    options.objective = objective;
    Plan::new(&publication.workload(), RHO, &options).unwrap()
}

fn best(publication: &Publication, objective: Objective) -> Accuracy {
    accuracy(&planned(publication, objective), RHO)
}

/// Its ordered columns have another between them, so its tables list their axes out of order.
fn interleaved() -> Publication {
    let tables = [
        vec![(0, Prefix), (2, Ranges)],
        vec![(0, Prefix), (1, Identity)],
        vec![(1, Identity), (2, Prefix), (3, Identity)],
        vec![(0, Identity), (3, Identity)],
    ];
    publication(&[7, 3, 5, 4], tables)
}

#[test]
fn few_ordered_cells_get_the_optimum_with_its_certificate() {
    let by = |axes: &[usize], first: Asked| {
        [(0, first)].into_iter().chain(axes.iter().map(|&axis| (axis, Identity))).collect()
    };
    let each_column = [&[][..], &[1], &[2], &[3], &[4]].map(|axes| by(axes, Prefix));
    let nested = [&[1, 2][..], &[1], &[2], &[]].map(|axes| by(axes, Prefix));
    let pairs = [[1, 2], [1, 3], [1, 4], [2, 3], [2, 4], [3, 4]].map(|axes| by(&axes, Ranges));
    let crossed =
        [[0, 2], [0, 3], [1, 2], [1, 3]].map(|[ordered, other]| vec![(ordered, Prefix), (other, Identity)]);
    let two_ordered = [vec![(0, Prefix), (1, Prefix)]].into_iter().chain(crossed).chain(tables(4, 2, 0));
    // The brackets were computed independently.
    for (case, at_least, at_most) in [
        (
            publication(&[100, 2, 5, 9, 7], each_column.into_iter().chain(tables(5, 2, 0))),
            64273.492,
            64291.426,
        ),
        (publication(&[100, 2, 51], nested), 119697.7, 119730.21),
        (publication(&[64, 4, 6, 3, 8], pairs), 6997308.8, 6998457.6),
        (publication(&[40, 24, 2, 12], two_ordered), 50169.767, 50183.372),
    ] {
        let found = best(&case, Objective::Total);
        let bound = found.lower_bound.unwrap();
        assert!(at_least <= found.total_variance && found.total_variance <= 1.001 * at_most, "{found:?}");
        assert!(0.999 * at_least <= bound && bound <= at_most, "{found:?}");
    }
}

#[test]
fn pieces_match_one_dense_matrix_under_both_objectives() {
    let case = interleaved();
    let as_matrix = dense(&case.matrix(4));
    for objective in [Objective::Total, Objective::Worst] {
        let mut options = options(Method::Gaussian);
        options.objective = objective;
        let whole = accuracy(&Plan::new(&as_matrix, RHO, &options).unwrap(), RHO);
        let pieces = best(&case, objective);
        assert!((pieces.objective / whole.objective - 1.0).abs() < 2e-3, "{pieces:?} {whole:?}");
        assert!(
            pieces.lower_bound.unwrap() <= whole.objective && whole.lower_bound.unwrap() <= pieces.objective
        );
    }
}

#[test]
fn weights_on_single_queries_need_no_matrix_over_the_whole_domain() {
    let weights: Vec<f64> = (1..=30).map(f64::from).collect();
    let weighted = |weights| {
        let mut cdf = Term::new([(0, Factor::Prefix)]);
        cdf.query_weights = weights;
        let terms = [cdf, Term::marginal([0, 1]), Term::marginal([1, 2]), Term::marginal([2, 3])];
        accuracy(&plan(&Workload::new(&[30, 200, 200, 200], &terms).unwrap(), Method::Auto, RHO), RHO)
    };
    let uneven = weighted(&weights);
    assert!(uneven.objective <= 1.001 * uneven.lower_bound.unwrap());
    assert!(uneven.objective > weighted(&[]).objective && uneven.objective < weighted(&[30.0; 30]).objective);
}

#[test]
fn a_census_with_five_cumulative_columns_beats_the_published_errors() {
    let sizes = [85, 100, 100, 100, 99, 42, 16, 15, 9, 7, 6, 5, 2, 2];
    for (order, published) in [(1, 5.03), (2, 17.05), (3, 44.9)] {
        let plan = planned(&publication(&sizes, tables(14, order, 5)), Objective::Total);
        let error = (accuracy(&plan, RHO).total_variance / plan.view().workload().queries() as f64).sqrt();
        assert!(error < published && plan.view().as_bytes().len() < 1 << 20, "{order}: {error}");
    }
}

#[test]
fn a_few_queries_on_a_large_domain_make_a_small_plan_near_the_optimum() {
    let midpoints = DMatrix::from_fn(1, 40, |_, bin| 2500.0 + 5000.0 * bin as f64);
    let groups = DMatrix::from_fn(3, 100, |group, age| {
        f64::from(usize::from(age > 17) + usize::from(age > 64) == group)
    });
    let tables = [
        vec![(0, Prefix), (1, Identity)],
        vec![(2, Matrix(midpoints)), (3, Identity)],
        vec![(0, Matrix(groups))],
    ];
    let mut case = publication(&[100, 2, 40, 4], tables);
    case.tables[1].weight = 2.6e-11;
    let plan = planned(&case, Objective::Total);
    // One matrix over all 32,000 cells reaches 1,136, in 78 MB.
    assert!(accuracy(&plan, RHO).objective < 1150.0 && plan.view().as_bytes().len() < 100_000);
    assert!(case.disagreement(&case.release(&plan, RHO, Neighbours::AddRemove).answers) < 1e-2);
}

/// The least objective of two releases that share ρ as well as they can.
fn best_split(case: &Publication, objective: Objective) -> f64 {
    let together = |parts: [Publication; 2]| {
        let [a, b] = parts.map(|part| best(&part, objective).objective);
        if objective == Objective::Worst { a + b } else { (a.sqrt() + b.sqrt()).powi(2) }
    };
    case.splits().map(together).fold(f64::INFINITY, f64::min)
}

fn random_cases() -> impl Iterator<Item = (u64, Publication)> {
    let count = std::env::var("GEODP_PUBLICATIONS").map_or(12, |count| count.parse().unwrap());
    let quick = |case: &Publication| case.tables.len() <= 4 && case.workload().view().queries() < 20_000;
    (0..).map(|seed| (seed, Publication::random(seed, 24))).filter(move |(_, case)| quick(case)).take(count)
}

#[test]
fn no_plan_is_worse_than_two_releases_and_worst_is_no_worse_than_total() {
    for (seed, case) in random_cases() {
        let total = planned(&case, Objective::Total);
        let ratio = accuracy(&total, RHO).objective / best_split(&case, Objective::Total);
        assert!(ratio < 1.01, "seed {seed}: {ratio}");

        let errors = case.release(&total, RHO, Neighbours::AddRemove).std_errors;
        let rows = case.tables.iter().flat_map(|table| {
            let alone = Publication { sizes: case.sizes.clone(), tables: vec![table.clone()] };
            std::iter::repeat_n(table.weight, alone.workload().view().queries())
        });
        let total_s_worst =
            rows.zip(errors).map(|(weight, error)| weight * error * error).fold(0.0, f64::max);
        let worst = best(&case, Objective::Worst).objective;
        assert!(worst <= total_s_worst * (1.0 + 1e-9), "seed {seed}");
        if case.tables.len() == 2 {
            assert!(worst < 1.01 * best_split(&case, Objective::Worst), "seed {seed}");
        }
    }
}

#[test]
fn tables_agree_and_have_their_stated_error() {
    for (seed, case) in random_cases() {
        let mut options = options(Method::Auto);
        options.neighbours = if seed % 4 == 0 { Neighbours::Replace } else { Neighbours::AddRemove };
        let plan = Plan::new(&case.workload(), RHO, &options).unwrap();
        let answers = case.release(&plan, RHO, options.neighbours).answers;
        assert!(case.disagreement(&answers) < 1e-2, "seed {seed}");
        case.assert_stated_error_is_real(&plan, RHO, 150);
    }
}

#[test]
fn the_check_of_agreement_rejects_tables_from_two_releases() {
    let case = interleaved();
    let plan = planned(&case, Objective::Total);
    let mut answers = case.release(&plan, RHO, Neighbours::AddRemove).answers;
    assert!(case.disagreement(&answers) < 1e-2);
    answers[..105].copy_from_slice(&case.release(&plan, RHO, Neighbours::Replace).answers[..105]);
    assert!(case.disagreement(&answers) > 1e-1);
}

/// Each answer's own error, and not only their sum: the profiles of such a plan are out of the queries' order.
#[test]
fn each_standard_error_belongs_to_its_own_answer() {
    const TRIALS: u64 = 1500;
    let split = publication(
        &[3, 50, 2, 45],
        [
            vec![(0, Identity), (1, Prefix)],
            vec![(1, Prefix), (3, Prefix)],
            vec![(2, Identity), (3, Identity)],
        ],
    );
    for case in [interleaved(), split] {
        let plan = planned(&case, Objective::Total);
        let empty = vec![0; case.sizes.iter().product::<u32>() as usize];
        let releases: Vec<_> = (0..TRIALS)
            .map(|seed| estimate(&plan, &measure(&plan, &empty, seed), Projection::None))
            .collect();
        let stated = &releases[0].std_errors;
        let seen = |query: usize| {
            releases.iter().map(|release| release.answers[query].powi(2)).sum::<f64>() / TRIALS as f64
        };
        let matches = |shift: usize| {
            (0..stated.len() - 1).all(|query| (seen(query) / stated[query + shift].powi(2)).ln().abs() < 0.2)
        };
        assert!(matches(0) && !matches(1));
    }
}

fn measure(plan: &Plan, histogram: &[u64], seed: u64) -> Vec<u8> {
    tally(plan, histogram)
        .measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(seed))
        .unwrap()
}

fn estimate(plan: &Plan, measurement: &[u8], projection: Projection) -> geodp::owned::Release {
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator.add(measurement).unwrap();
    let mut options = EstimateOptions::default();
    options.projection = projection;
    estimator.estimate(&options, false, &Engine::default()).unwrap()
}

#[test]
fn tables_out_of_order_count_alike_from_counts_from_records_and_on_a_device() {
    let case = interleaved();
    let plan = planned(&case, Objective::Total);
    let strategy = plan.view().strategy();
    assert_eq!(strategy.axis_order().collect::<Vec<_>>(), [0, 2, 1, 3]);
    let histogram: Vec<u64> = (0..420).map(|cell| cell * cell % 23).collect();
    let truth = case.matrix(4) * DMatrix::from_fn(420, 1, |cell, _| histogram[cell] as f64);
    let is_near = |answers: &[f64], reach: f64| {
        answers.iter().zip(&truth).all(|(answer, truth)| (answer - truth).abs() < reach)
    };
    for projection in [Projection::None, Projection::Nearest, Projection::Likeliest] {
        assert!(
            is_near(&estimate(&plan, &measure(&plan, &histogram, 1), projection).answers, 25.0),
            "{projection:?}"
        );
    }

    let exact = geodp::PrivacyLoss::Zcdp { rho: 1e6 };
    let spans = [7, 3, 5, 4].map(|bins| [Span::skipped(i32::MIN), Span::even(0, 0, 1), Span::skipped(bins)]);
    let readings = spans.each_ref().map(|spans| &spans[..]);
    let mut preparing = PrepareOptions::default();
    preparing.readings = &readings;
    let mut prepared = vec![0; strategy.prepared_size(&preparing)];
    let prepared = strategy.prepare(exact, &preparing, &mut prepared).unwrap();
    let mut memory = vec![0; Device::tally_size(prepared)];
    let mut device = Device::new(prepared, &mut memory).unwrap();
    let mut records = geodp::owned::Tally::new(strategy, Contributions::ONE_RECORD).unwrap();
    for (cell, &count) in (0..).zip(&histogram) {
        let bins = [cell / 60, cell / 20 % 3, cell / 4 % 5, cell % 4];
        records.add(&bins, count).unwrap();
        (0..count).for_each(|_| device.add(&bins.map(|bin| bin as i32)).unwrap());
    }
    assert!(records.save().unwrap() == tally(&plan, &histogram).save().unwrap());
    let mut frame = vec![0; Device::measure_size(prepared)];
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator
        .add_packed(
            device.measure(b"", &mut entropy(2), &mut frame).unwrap(),
            exact,
            Neighbours::AddRemove,
            Contributions::ONE_RECORD,
        )
        .unwrap();
    assert!(is_near(
        &estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap().answers,
        0.1
    ));
}

#[test]
fn the_worst_query_of_a_long_axis_is_no_worse_than_under_the_total() {
    let case = publication(&[1025], [vec![(0, Prefix)]]);
    let worst = planned(&case, Objective::Worst);
    assert!(accuracy(&worst, RHO).max_variance <= best(&case, Objective::Total).max_variance);
    assert_eq!(worst.view().objective(), Objective::Worst);
}

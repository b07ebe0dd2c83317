//! Several terms are grouped into blocks, and answered by one least-squares estimate with exact errors.

mod common;

use common::publications::Asked::{Identity, Matrix, Prefix, Ranges};
use common::publications::{Publication, Table};
use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Plan, Workload};
use geodp::{Contributions, Method, Neighbours, Noise, Objective, PrivacyLoss};

/// A column that no term lists, and that leaves the cells too many for one matrix.
const UNUSED: u32 = 1 << 27;

fn planned(publication: &Publication, objective: Objective) -> Plan {
    let mut options = options(Method::Laplace);
    options.objective = objective;
    Plan::new(&publication.workload(), PURE, &options).unwrap()
}

fn least(publication: &Publication, objective: Objective) -> f64 {
    accuracy(&planned(publication, objective), PURE).objective
}

fn blocks(plan: &Plan) -> usize {
    plan.view().strategy().inspect(PURE, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap().count()
}

fn groups(count: usize, cells: usize) -> DMatrix<f64> {
    DMatrix::from_fn(count, cells, |group, cell| f64::from(cell * count / cells == group))
}

fn midpoints(cells: usize) -> DMatrix<f64> {
    DMatrix::from_fn(1, cells, |_, cell| cell as f64 + 0.5)
}

fn cdfs_of_age(ages: u32) -> Publication {
    let by = |axes: &[usize]| {
        Table::new([(0, Prefix)].into_iter().chain(axes.iter().map(|&axis| (axis, Identity))))
    };
    Publication { sizes: vec![ages, 2, 4, 40], tables: vec![by(&[]), by(&[1]), by(&[2]), by(&[1, 2])] }
}

#[test]
fn cdfs_by_several_groups_share_one_block() {
    // Each of the four sums the 8 groups' own CDFs once.
    let one = Publication { sizes: vec![200], tables: vec![Table::new([(0, Prefix)])] };
    assert!(least(&cdfs_of_age(200), Objective::Total) <= 32.001 * least(&one, Objective::Total));
    let mut publication = cdfs_of_age(100);
    publication.tables.push(Table::new([(3, Identity)]));
    let plan = common::plan(&publication.workload(), Method::Auto, PURE);
    assert!(accuracy(&plan, PURE).total_variance <= 172_538.0);
    assert_eq!(blocks(&plan), 2);
    assert!(
        publication.disagreement(&publication.release(&plan, PURE, Neighbours::AddRemove).answers) < 1e-2
    );
}

#[test]
fn a_total_beside_a_long_cdf_costs_it_nothing() {
    let publication =
        Publication { sizes: vec![5000], tables: vec![Table::new([(0, Prefix)]), Table::new([])] };
    assert!(accuracy(&planned(&publication, Objective::Total), PURE).max_variance < 330.0);
}

#[test]
fn a_repeated_factor_is_stored_once() {
    let cdfs = |count: usize| {
        let tables = (0..count).map(|axis| Table::new([(axis, Prefix)])).collect();
        planned(&Publication { sizes: vec![64; count], tables }, Objective::Total).view().stripped_size()
    };
    assert!(cdfs(100) < 2 * cdfs(1), "{} against {}", cdfs(100), cdfs(1));
}

#[test]
fn few_queries_on_many_cells_have_a_small_plan() {
    let tables = vec![
        Table::new([(0, Prefix), (1, Identity)]),
        Table::new([(2, Identity), (3, Matrix(midpoints(40) / 64.0))]),
        Table::new([(0, Matrix(groups(3, 100)))]),
    ];
    let plan = planned(&Publication { sizes: vec![100, 2, 4, 40], tables }, Objective::Total);
    assert!(plan.view().as_bytes().len() < 1_000_000);
}

/// The variances of generalised least squares, from the plan's integer queries on all columns but the last.
fn least_squares_variances(
    publication: &Publication,
    plan: &Plan,
    loss: PrivacyLoss,
    neighbours: Neighbours,
) -> Vec<f64> {
    let queries = publication.matrix(publication.sizes.len() - 1);
    let mut rows = Vec::new();
    for block in plan.view().strategy().inspect(loss, neighbours, Contributions::ONE_RECORD).unwrap() {
        let block = block.unwrap();
        let deviation = block.scale as f64 * if block.noise == Noise::Laplace { 2f64.sqrt() } else { 1.0 };
        let mut product = DMatrix::from_element(1, 1, block.gain as f64 / deviation);
        for factor in block.factors().filter(|factor| factor.columns != UNUSED as usize) {
            let mut entries = vec![0; factor.rows * factor.columns];
            factor.write_matrix(&mut entries).unwrap();
            product = product.kronecker(&DMatrix::from_row_iterator(
                factor.rows,
                factor.columns,
                entries.iter().map(|&entry| entry as f64),
            ));
        }
        rows.extend(product.row_iter().map(|row| row.into_owned()));
    }
    let strategy = DMatrix::from_rows(&rows);
    let precisions = (strategy.transpose() * strategy).symmetric_eigen();
    let floor = 1e-13 * precisions.eigenvalues.max();
    let inverses = precisions.eigenvalues.map(|value| if value > floor { 1.0 / value } else { 0.0 });
    ((queries * precisions.eigenvectors).map(|entry| entry * entry) * inverses).as_slice().to_vec()
}

/// Returns the plan's blocks.
#[track_caller]
fn assert_is_least_squares(mut publication: Publication, method: Method, loss: PrivacyLoss) -> usize {
    publication.sizes.push(UNUSED);
    let plan = common::plan(&publication.workload(), method, loss);
    for neighbours in [Neighbours::AddRemove, Neighbours::Replace] {
        let release = publication.release(&plan, loss, neighbours);
        for (error, expected) in
            release.std_errors.iter().zip(least_squares_variances(&publication, &plan, loss, neighbours))
        {
            assert!(
                (error * error - expected).abs() <= 1e-5 * expected + 1e-9,
                "{} against {expected}: {publication:?}",
                error * error
            );
        }
    }
    blocks(&plan)
}

#[test]
fn errors_are_those_of_least_squares_under_either_neighbours() {
    let small = (0..150).map(|seed| Publication::random(seed, 6));
    let small = small.filter(|publication| publication.sizes.iter().product::<u32>() <= 200).take(60);
    let several =
        small.filter(|publication| assert_is_least_squares(publication.clone(), Method::Laplace, PURE) > 1);
    assert!(several.count() >= 15);
}

#[test]
fn one_axis_may_have_several_strategies() {
    let weighted = |weight, table| Table { weight, ..table };
    let both_of_full_rank = vec![
        Table::new([(0, Prefix)]),
        Table::new([(0, Identity), (1, Identity)]),
        Table::new([(1, Prefix)]),
    ];
    let with_a_rest = vec![
        Table::new([(0, Prefix)]),
        weighted(3.0, Table::new([(0, Matrix(groups(3, 24))), (1, Identity)])),
        weighted(0.01, Table::new([(0, Matrix(midpoints(24))), (1, Ranges)])),
    ];
    for tables in [both_of_full_rank, with_a_rest] {
        assert!(
            assert_is_least_squares(Publication { sizes: vec![24, 20], tables }, Method::Laplace, PURE) > 1
        );
    }
}

#[test]
fn a_public_total_is_one_more_exact_measurement() {
    let tables = vec![
        Table::new([(0, Matrix(midpoints(24))), (1, Identity)]),
        Table::new([(0, Prefix)]),
        Table::new([(0, Identity), (2, Identity)]),
        Table::new([]),
    ];
    let publication = Publication { sizes: vec![24, 12, 30, UNUSED], tables };
    let plan = planned(&publication, Objective::Total);
    assert!(blocks(&plan) > 1);
    let free = publication.release(&plan, PURE, Neighbours::AddRemove);
    let last = free.answers.len() - 1;
    let total = (free.answers[last] + 100.0).round();
    let held = publication.estimate(&plan, PURE, Neighbours::AddRemove, Some(total as u64));
    assert_eq!((held.answers[last], held.std_errors[last]), (total, 0.0));
    assert!(publication.disagreement(&held.answers) < 1e-2);
    // Each answer moves by its covariance with the total, which also gives the variance that it loses.
    for query in 0..last {
        let moved = (held.answers[query] - free.answers[query]) / (total - free.answers[last])
            * free.std_errors[last];
        let [before, after] = [&free, &held].map(|release| release.std_errors[query].powi(2));
        assert!((before - after - moved * moved).abs() <= 1e-4 * before, "{query}");
    }
}

fn answers(workload: &Workload) -> usize {
    workload.view().queries()
}

#[test]
fn tables_agree_and_have_their_stated_error() {
    let publications = (0..).map(|seed| Publication::random(seed, 40));
    let mut rejected = 0;
    for publication in publications.filter(|publication| answers(&publication.workload()) < 3000).take(10) {
        let plan = common::plan(&publication.workload(), Method::Auto, PURE);
        let release = publication.release(&plan, PURE, Neighbours::AddRemove);
        assert!(publication.disagreement(&release.answers) < 1e-2, "{publication:?}");
        publication.assert_stated_error_is_real(&plan, PURE, 400);

        let by_itself = |table: &Table| {
            let alone = publication.only(table);
            let plan = common::plan(&alone.workload(), Method::Laplace, PURE);
            alone.release(&plan, PURE, Neighbours::AddRemove).answers
        };
        let apart: Vec<f64> = publication.tables.iter().flat_map(by_itself).collect();
        rejected += usize::from(publication.disagreement(&apart) > 0.1);
    }
    assert!(rejected >= 7, "{rejected}");
}

/// The same test rejects an even share of ε for each table, planned alone.
fn assert_no_split_is_better(publications: impl Iterator<Item = Publication>, objective: Objective) {
    let power = if objective == Objective::Total { 3.0 } else { 2.0 };
    let root = |part: &Publication| least(part, objective).powf(1.0 / power);
    let mut rejected = 0;
    let mut tried = 0;
    for mut publication in publications {
        publication.sizes.push(UNUSED);
        let roots = publication.splits().map(|halves| halves.iter().map(root).sum::<f64>());
        let limit = 1.01 * roots.fold(f64::INFINITY, f64::min).powf(power);
        let whole = least(&publication, objective);
        assert!(whole <= limit, "{whole} against {limit}: {publication:?}");

        let alone = publication.tables.iter().map(|table| least(&publication.only(table), objective));
        let even = if objective == Objective::Total { alone.sum() } else { alone.fold(0.0, f64::max) };
        rejected += usize::from(even * (publication.tables.len() as f64).powi(2) > limit);
        tried += 1;
    }
    assert!(4 * rejected >= 3 * tried, "{rejected} of {tried}");
}

fn few_tables(
    seeds: std::ops::Range<u64>,
    most_bins: u32,
    most_tables: usize,
) -> impl Iterator<Item = Publication> {
    let all = seeds.map(move |seed| Publication::random(seed, most_bins));
    all.filter(move |publication| publication.tables.len() <= most_tables)
}

#[test]
fn no_split_into_two_releases_has_less_total_variance() {
    assert_no_split_is_better(few_tables(30..40, 12, 5), Objective::Total);
    assert_no_split_is_better(few_tables(0..11, 100, 3), Objective::Total);
}

#[test]
fn no_split_into_two_releases_has_a_better_worst_query() {
    assert_no_split_is_better(few_tables(30..42, 12, 4), Objective::Worst);
}

#[test]
fn gaussian_noise_on_a_long_axis_agrees_too() {
    let tables = vec![
        Table::new([(0, Prefix), (1, Identity)]),
        Table::new([(0, Matrix(groups(3, 5000))), (2, Identity)]),
        Table::new([(1, Identity), (2, Identity)]),
    ];
    let publication = Publication { sizes: vec![5000, 2, 30], tables };
    let plan = common::plan(&publication.workload(), Method::Gaussian, RHO);
    let answers = publication.release(&plan, RHO, Neighbours::AddRemove).answers;
    let totals =
        [answers[9998] + answers[9999], answers[10_000..10_090].iter().sum(), answers[10_090..].iter().sum()];
    assert!(totals.iter().all(|total| (total - totals[0]).abs() < 1e-2), "{totals:?}");
    publication.assert_stated_error_is_real(&plan, RHO, 100);
}

#[test]
fn an_axis_is_held_to_one_strategy_if_too_much_is_shared() {
    let tables = vec![
        Table::new([(0, Prefix), (1, Prefix)]),
        Table::new([(0, Identity), (1, Identity), (2, Identity)]),
    ];
    let publication = Publication { sizes: vec![40, 40, 60], tables };
    let plan = planned(&publication, Objective::Total);
    assert_eq!(blocks(&plan), 2);
    assert!(
        publication.disagreement(&publication.release(&plan, PURE, Neighbours::AddRemove).answers) < 1e-2
    );
}

#[test]
fn auto_tries_k_norm_noise_on_a_matrix_of_any_length() {
    let plan = common::plan(&dense(&random_bits(6, 65_537, 1)), Method::Auto, PURE);
    assert_eq!(plan.view().method(), Method::KNorm);
}

//! Fits too large for the exact solver: long axes, grids, and tables on cells that cannot be listed.

mod common;
#[path = "projection/shared.rs"]
mod shared;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Estimator, Plan, Release, Tally, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{Budget, Contributions, Factor, Method, Projection};
use shared::*;

/// Each pair of axes, in the order of their tables.
fn pairs(axes: usize) -> Vec<[usize; 2]> {
    (0..axes).flat_map(|first| (first + 1..axes).map(move |second| [first, second])).collect()
}

/// A measurement of skewed records, and their true two-way tables.
fn survey<'p>(plan: &'p Plan, sizes: &[u32], records: usize, seed: u64) -> (Estimator<'p>, Vec<f64>) {
    let mut generator = entropy(seed);
    let pairs = pairs(sizes.len());
    let mut tally = Tally::new(plan.view().strategy(), Contributions::ONE_RECORD).unwrap();
    let mut tables: Vec<_> = pairs.iter().map(|&[a, b]| vec![0.0; (sizes[a] * sizes[b]) as usize]).collect();
    for _ in 0..records {
        let bins: Vec<_> = sizes.iter().map(|size| generator.next_u32().trailing_zeros() % size).collect();
        tally.add(&bins, 1).unwrap();
        tables
            .iter_mut()
            .zip(&pairs)
            .for_each(|(table, &[a, b])| table[(bins[a] * sizes[b] + bins[b]) as usize] += 1.0);
    }
    let mut estimator = Estimator::new(plan.view()).unwrap();
    let measurement = tally.measure(Budget::new(RHO).unwrap(), &Default::default(), &mut generator);
    estimator.add(&measurement.unwrap()).unwrap();
    (estimator, tables.concat())
}

fn estimate(
    estimator: &Estimator,
    projection: Projection,
    bound: Option<u64>,
    limit: Option<u32>,
) -> Release {
    let mut options = choices(projection, bound);
    options.max_iterations = limit;
    estimator.estimate(&options, false, &Default::default()).unwrap()
}

/// The most that two tables differ on a one-way margin.
fn disagreement(sizes: &[u32], mut answers: &[f64]) -> f64 {
    let mut margins = vec![None; sizes.len()];
    let mut most = 0.0f64;
    for [a, b] in pairs(sizes.len()) {
        let rows = sizes[a] as usize;
        let cols = sizes[b] as usize;
        let table = DMatrix::from_row_slice(rows, cols, answers.split_off(..rows * cols).unwrap());
        for (axis, margin) in [(a, table.column_sum()), (b, table.row_sum_tr())] {
            most = most.max((&*margins[axis].get_or_insert(margin.clone()) - margin).amax());
        }
    }
    most
}

#[test]
fn unlisted_tables_are_non_negative_agree_and_are_never_worse() {
    let sizes = [20, 2, 15, 1, 9, 30, 7, 12, 5];
    let plan = plan(&marginals(&sizes, 2..=2), Method::Gaussian, RHO);
    for (seed, records, bound) in [(1, 3000, None), (2, 40, Some(40)), (3, 0, None)] {
        let (estimator, truth) = survey(&plan, &sizes, records, seed);
        let error = |answers: &[f64]| (vector(answers) - vector(&truth)).norm();
        let unbiased = estimate(&estimator, Projection::None, None, None).answers;
        let found = estimate(&estimator, Projection::Nearest, bound, None);
        assert!(found.report.fit.unwrap().converged && found.answers.iter().all(|&entry| entry >= 0.0));
        assert!(disagreement(&sizes, &found.answers) < 1e-8);
        let ratio = error(&found.answers) / error(&unbiased);
        assert!(ratio < 0.8, "{ratio}");
        let clipped: Vec<_> = unbiased.iter().map(|entry| entry.max(0.0)).collect();
        assert!(disagreement(&sizes, &clipped) > 1.0);
        for limit in [0, 1, 5, 50] {
            let early = estimate(&estimator, Projection::Nearest, bound, Some(limit)).answers;
            assert!(error(&early) <= error(&unbiased) && early.iter().all(|&entry| entry >= 0.0));
        }
    }
}

#[test]
fn on_a_chain_of_tables_agreeing_is_the_same_as_having_a_histogram() {
    // The unused axis makes the cells many, and asking for a histogram lists them.
    let tables = [Term::marginal([0, 1]), Term::marginal([1, 2]), Term::marginal([1])];
    let plan = plan(&Workload::new(&[3, 4, 3, 2000], &tables).unwrap(), Method::Gaussian, RHO);
    for (seed, bound) in [(1, None), (2, Some(8))] {
        let estimator = measure(&plan, &scattered(72_000, 12, seed), RHO, seed);
        let as_tables = estimate(&estimator, Projection::Nearest, bound, None).answers;
        let listed = fit(&estimator, Projection::Nearest, bound).answers;
        assert!((vector(&as_tables) - vector(&listed)).amax() < 0.02, "{as_tables:?} against {listed:?}");
    }
}

#[test]
fn a_long_cdf_is_the_isotonic_regression() {
    let plan = plan(&Workload::single(20_000, Factor::Prefix).unwrap(), Method::Gaussian, RHO);
    let estimator = measure(&plan, &scattered(20_000, 30_000, 1), RHO, 1);
    let mut sums = vec![0.0];
    fit(&estimator, Projection::None, None)
        .answers
        .iter()
        .for_each(|value| sums.push(sums[sums.len() - 1] + value));
    let found = fit(&estimator, Projection::Nearest, Some(29_000));
    assert!(found.report.fit.unwrap().converged && found.answers.is_sorted());
    for cell in (0..20_000usize).step_by(997) {
        // The max-min formula; the noise is far too small for a pool to reach 200 cells.
        let least = |first: usize| {
            (cell + 1..=20_000.min(cell + 200))
                .map(|end| (sums[end] - sums[first]) / (end - first) as f64)
                .fold(f64::MAX, f64::min)
        };
        let expected = (cell.saturating_sub(200)..=cell).map(least).fold(0.0, f64::max).min(29_000.0);
        assert!((found.answers[cell] - expected).abs() < 1e-5);
    }
}

#[test]
fn a_dense_grid_meets_the_conditions_for_an_optimum() {
    let grid = Workload::new(&[16, 200], &[Term::new([(0, Factor::Prefix), (1, Factor::Identity)])]).unwrap();
    let plan = plan(&grid, Method::Gaussian, RHO);
    let estimator = measure(&plan, &scattered(3200, 12_000, 1), RHO, 1);
    let noisy = fit(&estimator, Projection::None, None).answers;
    let steepest = |found: &Release| {
        let residual = DMatrix::from_row_slice(16, 200, (vector(&noisy) - vector(&found.answers)).as_slice());
        let slopes = (prefix_matrix(16).transpose() * residual).transpose();
        slopes
            .iter()
            .zip(&found.histogram)
            .map(|(s, &count)| if count > 0.0 { s.abs() } else { *s })
            .fold(0.0, f64::max)
    };
    let nearest = fit(&estimator, Projection::Nearest, None);
    let likeliest = fit(&estimator, Projection::Likeliest, None);
    assert!(nearest.report.fit.unwrap().converged && likeliest.report.fit.unwrap().converged);
    assert!(nearest.histogram.iter().filter(|&&count| count > 0.0).count() > 2000);
    assert!(steepest(&nearest) < 1e-3 && steepest(&likeliest) > 0.1);
    // At a bound, every cell in use has the same slope, and no other has more.
    let squeezed = fit(&estimator, Projection::Nearest, Some(11_000));
    let residual = DMatrix::from_row_slice(16, 200, (vector(&noisy) - vector(&squeezed.answers)).as_slice());
    let slopes = (prefix_matrix(16).transpose() * residual).transpose();
    let best = slopes.max();
    let counts = &squeezed.histogram;
    assert!(slopes.iter().zip(counts).all(|(slope, &count)| count == 0.0 || best - slope < 1e-2));
    assert!((counts.iter().sum::<f64>() - 11_000.0).abs() < 1e-6);
}

#[test]
fn a_fit_in_less_room_is_the_same_but_for_its_check_of_the_margins() {
    let groups = DMatrix::from_fn(2, 6, |group, bin| f64::from(bin % 2 == group));
    let terms =
        [Term::marginal([0, 2]), Term::new([(1, factor(&groups)), (2, Factor::Prefix)]), Term::marginal([1])];
    for terms in [&terms[..], &[terms[0].clone(), terms[2].clone()]] {
        let plan = plan(&Workload::new(&[30, 6, 8], terms).unwrap(), Method::Gaussian, RHO);
        let estimator = measure(&plan, &scattered(30 * 6 * 8, 20, 1), RHO, 1);
        for projection in [Projection::Nearest, Projection::Likeliest] {
            let options = choices(projection, None);
            let roomy = estimator.estimate(&options, false, &Default::default()).unwrap();
            let engine = geodp::owned::Engine::default();
            let mut answers = vec![0.0; roomy.answers.len()];
            let size = plan.view().estimate_size(&options, engine.backend).unwrap();
            let lean = engine.run(size, |work| {
                estimator.view().estimate(&options, &mut geodp::Answers::new(&mut answers), work)
            });
            assert!(lean.unwrap().fit.is_some_and(|fit| fit.converged && fit.moved.is_none()));
            assert!((vector(&answers) - vector(&roomy.answers)).amax() < 1e-3);
        }
    }
}

//! Lower bounds: each witness is recomputed from its columns, and no mechanism is found below a bound on error.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Plan, Term, Workload};
use geodp::{
    Bounds, BoundsOptions, Contributions, Factor, Method, Neighbours, PrivacyLoss, SimulateOptions, Status,
    Workspace, bounds, bounds_sizes, witness_basis, witness_basis_size,
};

/// In buffers of exactly the stated sizes.
fn try_bounds(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &BoundsOptions,
) -> geodp::Result<Bounds<'static>> {
    let engine = Engine::default();
    let sizes = bounds_sizes(workload.view(), options, engine.backend)?;
    let columns = vec![0; sizes.columns].leak();
    engine.run(sizes.workspace, |work| bounds(workload.view(), loss, options, columns, work))
}

fn sparse(max_records: Option<u64>) -> BoundsOptions {
    let mut options = BoundsOptions::default();
    options.max_records = max_records;
    options
}

fn bounds_of(workload: &Workload, loss: PrivacyLoss, max_records: Option<u64>) -> Bounds<'static> {
    try_bounds(workload, loss, &sparse(max_records)).unwrap()
}

fn select(matrix: &DMatrix<f64>, columns: &[u64]) -> DMatrix<f64> {
    matrix.select_columns(&columns.iter().map(|&cell| cell as usize).collect::<Vec<_>>())
}

/// The spectral, determinant, volume and any-mechanism bounds of these columns at (1, 10⁻⁶).
fn values(columns: &DMatrix<f64>, max_records: Option<u64>) -> [f64; 4] {
    let count = columns.ncols();
    let k = columns.ncols() as f64;
    let singular = columns.singular_values();
    let spectral = k * singular.min().powi(2);
    let mean = (singular.map(f64::ln).sum() / k).exp();
    // The cross-polytope's volume over the ball's, by the recurrences for both.
    let mut ratios = vec![0.0, 0.0];
    for n in (2..=count).map(|n| n as f64) {
        ratios.push(ratios[ratios.len() - 2] + (2.0 / (std::f64::consts::PI * (n - 1.0))).ln());
    }
    let volume = (k * mean * (ratios[count] / k).exp()).powi(2);
    let risk = |m: f64| m * m * (1.0 - 1e-6 * m.exp_m1() / 1f64.exp_m1()) / (4.0 * (m / 2.0).cosh().powi(2));
    let risks = (1..=max_records.map_or(20, |n| n / count as u64)).map(|m| risk(m as f64));
    [spectral, k * mean * mean, volume, spectral * risks.fold(0.0, f64::max)]
}

fn witnesses<'a>(found: &Bounds<'a>) -> [geodp::Witness<'a>; 4] {
    [found.spectral, found.determinant, found.volume, found.any_mechanism.unwrap()]
}

fn best_of_all_sets(matrix: &DMatrix<f64>, max_records: Option<u64>) -> [f64; 4] {
    let most = max_records.unwrap_or(99).min(matrix.nrows() as u64);
    let masks = (1u32..1 << matrix.ncols()).filter(|mask| u64::from(mask.count_ones()) <= most);
    masks.fold([0.0; 4], |best, mask| {
        let columns: Vec<u64> = (0..32).filter(|cell| mask >> cell & 1 == 1).collect();
        let these = values(&select(matrix, &columns), max_records);
        [0, 1, 2, 3].map(|kind| these[kind].max(best[kind]))
    })
}

#[track_caller]
fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} against {expected}");
}

#[test]
fn every_witness_gives_its_stated_value() {
    let real = random_matrix(4, 5, 1);
    let wide = random_matrix(6, 3000, 2);
    let weights = [9.0, 1.0, 4.0, 0.25, 1.0, 16.0];
    let product = Workload::new(&[5, 3, 7], &[Term::new([(0, factor(&real)), (2, Factor::Ranges)])]).unwrap();
    let mut weighted = Term::new([(1, Factor::Prefix)]);
    let mut heavy = Term::marginal([0]);
    (weighted.query_weights, heavy.weight) = (&weights, 4.0);
    let roots = DMatrix::from_diagonal(&weights.map(f64::sqrt).to_vec().into());
    let ones = |cells| DMatrix::from_element(1, cells, 1.0);
    let terms =
        [ones(4).kronecker(&(roots * prefix_matrix(6))), DMatrix::identity(4, 4).kronecker(&ones(6)) * 2.0];
    let stacked = DMatrix::from_rows(&terms.iter().flat_map(|term| term.row_iter()).collect::<Vec<_>>());
    let cases = [
        (Workload::single(40, Factor::Prefix).unwrap(), prefix_matrix(40)),
        (dense(&wide), wide.clone()),
        (dense(&(&real * 1e100)), &real * 1e100),
        (product, real.kronecker(&ones(3)).kronecker(&ranges_matrix(7))),
        (Workload::new(&[4, 6], &[weighted, heavy]).unwrap(), stacked),
    ];
    for (workload, matrix) in &cases {
        for max_records in [None, Some(4)] {
            for (kind, witness) in
                witnesses(&bounds_of(workload, APPROXIMATE, max_records)).iter().enumerate()
            {
                assert!(witness.columns.is_sorted_by(|a, b| a < b));
                assert!(witness.columns.len() as u64 <= max_records.unwrap_or(u64::MAX));
                let columns = select(matrix, witness.columns);
                assert_close(witness.value, values(&columns, max_records)[kind], 1e-7);

                let count = columns.ncols();
                let mut basis = columns.clone() * 0.0;
                let write = |work: &mut Workspace| {
                    witness_basis(workload.view(), witness.columns, basis.as_mut_slice(), work)
                };
                Engine::default().run(witness_basis_size(count), write).unwrap();
                assert!((basis.tr_mul(&basis) - DMatrix::identity(count, count)).amax() < 1e-12);
                assert!((&basis * basis.tr_mul(&columns) - &columns).amax() < 1e-12 * columns.amax());
            }
        }
    }
}

#[test]
fn small_workloads_get_the_best_witnesses_of_all() {
    for (matrix, max_records) in
        [(random_matrix(7, 10, 1), None), (random_bits(12, 9, 2), None), (random_matrix(8, 10, 3), Some(5))]
    {
        let found = bounds_of(&dense(&matrix), APPROXIMATE, max_records);
        assert!(found.exhaustive);
        for (witness, best) in witnesses(&found).iter().zip(best_of_all_sets(&matrix, max_records)) {
            assert_close(witness.value, best, 1e-7);
        }
    }
}

#[test]
fn the_search_finds_the_best_witnesses_among_short_and_repeated_columns() {
    for seed in 0..4 {
        let matrix = random_matrix(10, 16, seed);
        let padded = DMatrix::from_fn(10, 48, |i, j| matrix[(i, j % 16)] * if j < 32 { 1.0 } else { 0.5 });
        let best = bounds_of(&dense(&matrix), PURE, None);
        let found = bounds_of(&dense(&padded), PURE, None);
        assert!(best.exhaustive && !found.exhaustive);
        for (found, best) in witnesses(&found).iter().zip(witnesses(&best)) {
            assert_close(found.value, best.value, 0.01);
        }
    }
}

#[test]
fn the_unbiased_bound_is_the_gaussian_optimum_over_the_divergence() {
    let real = random_matrix(4, 9, 1);
    let e = std::f64::consts::E;
    for workload in [
        dense(&real),
        marginals(&[2, 3, 5], 1..=2),
        Workload::new(&[9, 6], &[Term::new([(0, factor(&real)), (1, Factor::Ranges)])]).unwrap(),
        Workload::new(&[9], &[Term::new([(0, factor(&real))]), Term::new([(0, Factor::Prefix)])]).unwrap(),
    ] {
        let optimum = accuracy(&plan(&workload, Method::Gaussian, RHO), RHO).total_variance;
        for (loss, factor) in [(RHO, 1.0 / (e - 1.0)), (PURE, e / (e - 1.0).powi(2))] {
            let ratio = bounds_of(&workload, loss, None).unbiased.unwrap() / (factor * optimum);
            assert!((0.997..=1.0).contains(&ratio), "{ratio}");
        }
    }
}

/// Randomised response is the best way to tell one record from none, so neither constant can be raised.
#[test]
fn the_bounds_on_one_count_are_met_by_randomised_response() {
    let found = bounds_of(&dense(&prefix_matrix(1)), PURE, Some(1));
    let truthful = 1.0 / (1.0 + (-1f64).exp());
    let variance = truthful * (1.0 - truthful);
    assert_close(found.any_mechanism.unwrap().value, variance, 1e-6);
    assert_close(found.unbiased.unwrap(), variance / (2.0 * truthful - 1.0).powi(2), 1e-6);
}

#[test]
fn no_method_has_less_error_than_the_bounds() {
    let gaussian = [Method::Auto, Method::Gaussian, Method::Decomposition, Method::Spherical];
    for workload in [dense(&prefix_matrix(1)), dense(&random_bits(4, 12, 1)), marginals(&[2, 3], 1..=2)] {
        for loss in [RHO, APPROXIMATE, PURE, PrivacyLoss::Zcdp { rho: 1e-3 }] {
            let found = bounds_of(&workload, loss, None);
            let bound = found.any_mechanism.unwrap().value.max(found.unbiased.unwrap_or(0.0));
            let mut least = f64::INFINITY;
            for &method in Method::ALL {
                let planned = Plan::new(&workload, loss, &options(method));
                assert!(planned.is_ok() || loss == PURE || !gaussian.contains(&method));
                let Ok(plan) = planned else { continue };
                let histogram = vec![2; workload.view().cells() as usize];
                let (seen, _) = simulate(&plan, &histogram, loss, &SimulateOptions::new(300, 1));
                assert!(accuracy(&plan, loss).total_variance >= bound, "{method:?} at {loss:?}");
                assert!(seen.mean_total_squared_error + 4.0 * seen.standard_error >= bound);
                least = least.min(seen.mean_total_squared_error + 4.0 * seen.standard_error);
            }
            // The same check rejects a bound that is too high.
            assert!(!matches!(loss, PrivacyLoss::Zcdp { .. }) || least < 2.5 * bound);
        }
    }
}

#[test]
fn the_bounds_on_error_follow_the_contributions_and_the_neighbours() {
    let workload = dense(&random_bits(5, 8, 1));
    let one = bounds_of(&workload, RHO, None);
    let mut options = BoundsOptions::default();
    options.contributions = Contributions::assumed(3).unwrap();
    let three = try_bounds(&workload, RHO, &options).unwrap();
    assert_close(three.any_mechanism.unwrap().value, 9.0 * one.any_mechanism.unwrap().value, 1e-9);
    assert_close(three.unbiased.unwrap(), 9.0 * one.unbiased.unwrap(), 1e-9);
    assert_close(one.any_mechanism.unwrap().value, one.spectral.value * (-0.5f64).exp() / 4.0, 1e-6);

    options.neighbours = Neighbours::Replace;
    let replaced = try_bounds(&workload, RHO, &options).unwrap();
    assert!(replaced.any_mechanism.is_none() && replaced.unbiased.is_none());
    assert!(bounds_of(&workload, APPROXIMATE, None).unbiased.is_none());
}

#[test]
fn extreme_budgets_and_entries_give_finite_bounds() {
    let losses = [
        PrivacyLoss::Pure { epsilon: 1e-9 },
        PrivacyLoss::Pure { epsilon: 1e6 },
        PrivacyLoss::Approximate { epsilon: 1e6, delta: 0.999 },
        PrivacyLoss::Zcdp { rho: 1e-18 },
        PrivacyLoss::Zcdp { rho: 1e12 },
    ];
    for (loss, size) in losses.into_iter().flat_map(|loss| [(loss, 1e-200), (loss, 1e119)]) {
        let found = bounds_of(&dense(&(random_matrix(10, 30, 1) * size)), loss, None);
        let values = witnesses(&found).map(|witness| witness.value);
        assert!(values.into_iter().chain(found.unbiased).all(|value| (0.0..f64::MAX).contains(&value)));
    }
}

#[test]
fn marginals_too_large_to_list_are_bounded_from_a_sample_of_columns() {
    let sizes = [100, 100, 100, 99, 85, 42, 16, 15, 9, 7, 6, 5, 2, 2];
    let workload = marginals(&sizes, 1..=1);
    let found = bounds_of(&workload, RHO, Some(30));
    let per_query = found.unbiased.unwrap() * 1f64.exp_m1() / workload.view().queries() as f64;
    assert_close(per_query.sqrt(), 3.047, 2e-4);

    let bins = |cell: u64| {
        (0..14).map(move |axis| {
            cell / sizes[axis + 1..].iter().map(|&size| u64::from(size)).product::<u64>()
                % u64::from(sizes[axis])
        })
    };
    let cells = found.spectral.columns;
    let count = found.spectral.columns.len();
    let shared =
        |i: usize, j: usize| bins(cells[i]).zip(bins(cells[j])).filter(|(a, b)| a == b).count() as f64;
    let least = DMatrix::from_fn(count, count, shared).symmetric_eigenvalues().min();
    assert_close(found.spectral.value, count as f64 * least, 1e-9);
    assert!(found.spectral.value > 30.0 * 7.0);
}

#[test]
fn bad_requests_are_refused() {
    let workload = dense(&prefix_matrix(4));
    let options = BoundsOptions::default();
    let status = |result: geodp::Result<Bounds>| result.unwrap_err().status();
    assert_eq!(status(try_bounds(&workload, RHO, &sparse(Some(0)))), Status::InvalidArgument);
    assert_eq!(
        status(try_bounds(&workload, PrivacyLoss::Pure { epsilon: f64::NAN }, &options)),
        Status::InvalidBudget
    );
    assert_eq!(status(try_bounds(&marginals(&[100; 10], 1..=1), RHO, &options)), Status::TooLarge);

    let sizes = bounds_sizes(workload.view(), &options, Default::default()).unwrap();
    let mut bytes = vec![0; sizes.workspace as usize - 1];
    let mut columns = vec![0; sizes.columns];
    let work = &mut Workspace::new(&mut bytes);
    assert_eq!(status(bounds(workload.view(), RHO, &options, &mut columns, work)), Status::BufferTooSmall);
    for columns in [[1, 1], [0, 4]] {
        let refusal = witness_basis(workload.view(), &columns, &mut [0.0; 8], work).unwrap_err();
        assert_eq!(refusal.status(), Status::InvalidArgument);
    }
}

//! The same claims on both back ends. They are in this crate so that they cannot be built without the tuned one.

#[path = "../../tests/common/mod.rs"]
mod common;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Engine, Estimator, Plan, Workload};
use geodp::{
    Backend, BoundsOptions, Budget, DiscrepancyOptions, EstimateOptions, Factor, MeasureOptions, Method,
    Objective, PlanOptions, PrivacyLoss, Projection, bounds, bounds_sizes, discrepancy, discrepancy_size,
};

/// Makes each claim a test in the module `portable`, and another in `tuned`.
macro_rules! on_both {
    ($($claim:ident),* $(,)?) => {
        on_both!(portable: Backend::Portable; $($claim),*);
        on_both!(tuned: Backend::Tuned { threads: 2 }; $($claim),*);
    };
    ($module:ident: $backend:expr; $($claim:ident),*) => {
        mod $module {
            use super::*;
            $(
                #[test]
                fn $claim() {
                    let mut engine = Engine::default();
                    engine.backend = $backend;
                    super::$claim(&engine);
                }
            )*
        }
    };
}

on_both!(
    gaussian_plans_reach_the_known_optima,
    a_matrix_large_enough_for_threads_does_as_well_as_its_closed_form,
    the_rank_is_found_and_the_certificate_met_at_any_shape,
    the_stated_error_of_every_method_is_real,
    fits_agree_with_their_closed_forms,
    each_witness_gives_the_bound_that_it_states,
    discrepancy_is_bracketed_and_the_colouring_meets_its_bound,
);

fn planned(workload: &Workload, loss: PrivacyLoss, options: &PlanOptions, engine: &Engine) -> Plan {
    Plan::with_engine(workload, loss, options, engine).unwrap()
}

fn gaussian_plans_reach_the_known_optima(engine: &Engine) {
    let mut options = options(Method::Gaussian);
    for (matrix, optimum) in [(prefix_matrix(64), 282.2014208), (ranges_matrix(16), 413.1402164)] {
        let total = accuracy(&planned(&dense(&matrix), RHO, &options, engine), RHO).total_variance;
        assert!((optimum..optimum * 1.001).contains(&total), "{total} against {optimum}");
    }
    options.objective = Objective::Worst;
    let worst = accuracy(&planned(&dense(&ranges_matrix(16)), RHO, &options, engine), RHO).max_variance;
    assert!((3.6435..3.6435 * 1.002).contains(&worst), "{worst}");
}

fn a_matrix_large_enough_for_threads_does_as_well_as_its_closed_form(engine: &Engine) {
    let of = |workload| accuracy(&planned(&workload, RHO, &options(Method::Gaussian), engine), RHO);
    // Prefixes as such are solved, and bounded, with no eigendecomposition.
    let least = of(Workload::single(280, Factor::Prefix).unwrap()).lower_bound.unwrap();
    let total = of(dense(&prefix_matrix(280))).total_variance;
    assert!((least..least * 1.001).contains(&total), "{total} against {least}");
}

fn the_rank_is_found_and_the_certificate_met_at_any_shape(engine: &Engine) {
    let deficient = random_bits(14, 4, 4) * random_bits(4, 11, 5);
    for matrix in [random_matrix(10, 70, 1), random_matrix(40, 9, 2), random_bits(8, 40, 3), deficient] {
        let plan = planned(&dense(&matrix), RHO, &options(Method::Gaussian), engine);
        assert_eq!(plan.view().rank(), matrix.rank(1e-9) as u64);
        let found = accuracy(&plan, RHO);
        let least = found.lower_bound.unwrap();
        assert!((least..least * 1.002).contains(&found.total_variance), "{found:?}");
    }
}

fn the_stated_error_of_every_method_is_real(engine: &Engine) {
    let workload = dense(&random_bits(4, 14, 4));
    for &method in Method::ALL {
        let losses: &[PrivacyLoss] = match method {
            Method::Gaussian | Method::Spherical => &[RHO],
            Method::Decomposition => &[RHO, PURE],
            _ => &[PURE],
        };
        for &loss in losses {
            assert_stated_error_is_real(&planned(&workload, loss, &options(method), engine), loss, 3000);
        }
    }
}

fn fits_agree_with_their_closed_forms(engine: &Engine) {
    let fitted = |plan: &Plan, counts: &[u64], projection| {
        let budget = Budget::new(PURE).unwrap();
        let measured =
            tally(plan, counts).measure(budget, &MeasureOptions::default(), &mut entropy(1)).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&measured).unwrap();
        let mut options = EstimateOptions::default();
        options.projection = projection;
        DVector::from_vec(estimator.estimate(&options, false, engine).unwrap().answers)
    };
    // The nearest histogram to a noisy one drops its negative counts.
    let cells = planned(&dense(&DMatrix::identity(20, 20)), PURE, &options(Method::Laplace), engine);
    let noisy = fitted(&cells, &[0; 20], Projection::None);
    assert!(noisy.min() < 0.0);
    assert!(
        (fitted(&cells, &[0; 20], Projection::Nearest) - noisy.map(|count| count.max(0.0))).amax() < 1e-6
    );

    // Far from zero the unbiased answers are already a histogram's, in any metric. This one needs a Cholesky factor.
    let shaped = planned(&dense(&random_matrix(3, 40, 5)), PURE, &options(Method::KNorm), engine);
    let unbiased = fitted(&shaped, &[1000; 40], Projection::None);
    assert!((fitted(&shaped, &[1000; 40], Projection::Likeliest) - unbiased).amax() < 1e-3);
}

fn each_witness_gives_the_bound_that_it_states(engine: &Engine) {
    // Too many columns to try every set, which is done on the portable back end alone.
    let matrix = random_matrix(8, 40, 6);
    let workload = dense(&matrix);
    let options = BoundsOptions::default();
    let sizes = bounds_sizes(workload.view(), &options, engine.backend).unwrap();
    let mut columns = vec![0; sizes.columns];
    let found = engine
        .run(sizes.workspace, |work| bounds(workload.view(), RHO, &options, &mut columns, work))
        .unwrap();
    assert!(!found.exhaustive);
    let squares = |columns: &[u64]| {
        let columns: Vec<usize> = columns.iter().map(|&column| column as usize).collect();
        matrix.select_columns(&columns).singular_values().map(|value| value * value)
    };
    let spectral = squares(found.spectral.columns);
    assert!((found.spectral.value / (spectral.len() as f64 * spectral.min()) - 1.0).abs() < 1e-9);
    let determinant = squares(found.determinant.columns);
    let count = determinant.len() as f64;
    assert!((found.determinant.value / (count * determinant.product().powf(1.0 / count)) - 1.0).abs() < 1e-9);
    assert!(spectral.len() > 1 && determinant.len() > 1);
}

fn discrepancy_is_bracketed_and_the_colouring_meets_its_bound(engine: &Engine) {
    for (matrix, exact) in [(random_matrix(7, 12, 7), true), (random_bits(12, 50, 8), false)] {
        let workload = dense(&matrix);
        let mut options = DiscrepancyOptions::default();
        options.exact = exact;
        let size = discrepancy_size(workload.view(), &options, engine.backend).unwrap();
        let mut signs = vec![0; matrix.ncols()];
        let found = engine
            .run(size, |work| discrepancy(workload.view(), &options, &mut signs, &mut [], work))
            .unwrap();
        assert_eq!(found.exact.is_some_and(|exact| (found.lower..=found.upper).contains(&exact)), exact);
        assert!(signs.iter().all(|sign| sign.abs() == 1));
        let reached = (&matrix * DVector::from_vec(signs).map(f64::from)).amax();
        assert!((reached - found.colouring_discrepancy).abs() < 1e-9 && reached <= found.upper);
    }
}

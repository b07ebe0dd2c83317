//! The errors of margins come from the recipe's transpose, so they are checked against the recipe itself.

use std::vec;
use std::vec::Vec;

use super::*;
use crate::estimate::linear::{unbiased, unbiased_size};
use crate::linalg::Backend;
use crate::owned::{self, Term};
use crate::plan::agreement::Agreement;
use crate::testing::with_workspace;
use crate::workload::Factor::{self, Identity, Prefix, Ranges, Windows};
use crate::{Method, PlanOptions, PrivacyLoss};

/// The variance of every entry of the margins, by following each noisy value through to the answers.
fn variances(estimator: &Estimator, sources: &[Source], work: &mut Workspace) -> Vec<Vec<f64>> {
    let plan = &estimator.plan;
    let mut variances: Vec<_> = sources.iter().map(|source| vec![0.0; source.margin.len()]).collect();
    let mut answers = vec![0.0; plan.workload.queries()];
    for block in plan.strategy.blocks().flatten() {
        for row in 0..block.rows {
            let mut values = estimator.values.to_vec();
            values[block.first_word + 1 + row] = values[block.first_word].sqrt();
            unbiased(plan, &values, &mut answers, work).unwrap();
            for (source, variances) in sources.iter().zip(&mut variances) {
                let mut entries = vec![0.0; variances.len()];
                source.read(&answers, &mut entries, work).unwrap();
                variances.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += entry * entry);
            }
        }
    }
    variances
}

/// Exact, unless tables are made to agree: it is then never too small.
fn assert_errors_are_real(plan: &Plan) {
    let mut buffer = vec![0; plan.estimator_size() as usize];
    let estimator = Estimator::new(plan, &mut buffer).unwrap();
    plan.strategy.blocks().flatten().for_each(|block| estimator.values[block.first_word] = 4.0);
    let is_agreed = Agreement::of(plan).unwrap().is_some();
    let size = Margins::size(&plan.workload).and(calls_size(plan)).and(unbiased_size(plan));
    with_workspace(size, Backend::Portable, |work| {
        let margins = Margins::new(&estimator, &vec![0.0; plan.workload.queries()], work).unwrap();
        let sources: Vec<_> = sources(plan, margins.sources, margins.variances).collect();
        assert_eq!(sources.len(), plan.workload.sizes.len() + 1);
        for (source, variances) in sources.iter().zip(variances(&estimator, &sources, work)) {
            for (entry, variance) in variances.into_iter().enumerate() {
                let ratio = source.std_error(entry, &estimator, work).unwrap() / variance.sqrt();
                assert!(ratio > 1.0 - 1e-6 && ratio < if is_agreed { 3.0 } else { 1.0 + 1e-6 }, "{ratio}");
            }
        }
    });
}

#[test]
fn the_error_of_a_margin_is_that_of_the_answers_that_it_adds_up() {
    let halves =
        Factor::row_major(&[1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0], 2, 6).unwrap();
    let workloads = [
        vec![Term::marginal([0, 1]), Term::marginal([1, 2]), Term::marginal([0, 2])],
        vec![Term::new([(0, Identity), (1, Prefix)]), Term::new([(1, Prefix), (2, Ranges)])],
        vec![Term::new([(0, halves), (1, Prefix)]), Term::new([(0, Windows(3)), (2, Identity)])],
        vec![Term::new([(0, Prefix), (1, Identity), (2, Prefix)])],
    ];
    let gaussian = PrivacyLoss::Zcdp { rho: 0.5 };
    let methods = [
        (Method::Gaussian, gaussian),
        (Method::Spherical, gaussian),
        (Method::Laplace, PrivacyLoss::Pure { epsilon: 1.0 }),
    ];
    let mut seen = [false; 3];
    // Few cells are planned as one matrix, and many by their tables.
    for sizes in [[6, 3, 2], [6, 24, 12]] {
        for terms in &workloads {
            for (method, loss) in methods.into_iter().filter(|own| sizes[1] < 9 || own.0 != Method::Spherical)
            {
                let options = PlanOptions { method, ..PlanOptions::default() };
                let plan =
                    owned::Plan::new(&owned::Workload::new(&sizes, terms).unwrap(), loss, &options).unwrap();
                let plan = plan.view();
                assert_errors_are_real(plan);
                seen[0] |= plan.recipe.route(0).unwrap().direct;
                seen[1] |= plan.has_indirect_links();
                seen[2] |= Agreement::of(plan).unwrap().is_some();
            }
        }
    }
    assert_eq!(seen, [true; 3]);
}

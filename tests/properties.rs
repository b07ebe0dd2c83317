//! Seeded properties that hold for any workload, and for any bytes that open as a plan.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Estimator, Plan, Tally, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Method, Neighbours, Noise, Objective,
    PrivacyLoss, Strategy,
};
use sha2::{Digest, Sha256};

const METHODS: [(Method, PrivacyLoss); 8] = [
    (Method::Gaussian, RHO),
    (Method::Laplace, PURE),
    (Method::KNorm, PURE),
    (Method::Decomposition, APPROXIMATE),
    (Method::Spherical, RHO),
    (Method::Auto, APPROXIMATE),
    (Method::GeneralizedKNorm, PURE),
    (Method::Decomposition, PURE),
];

/// Up to three weighted terms on up to three small axes, with factors of every kind.
fn random_workload(seed: u64) -> Workload {
    let mut generator = entropy(seed);
    let mut below = |bound: u32| generator.next_u32() % bound;
    let axes = 1 + below(3);
    let sizes: Vec<u32> = (0..axes).map(|_| 1 + below([7, 3, 2][axes as usize - 1])).collect();
    let matrices: Vec<DMatrix<f64>> = sizes
        .iter()
        .map(|&size| {
            let real =
                random_matrix(1 + below(4) as usize, size as usize, seed) * 10f64.powi(below(5) as i32 - 2);
            if below(2) == 0 { real } else { real.map(f64::ceil).add_scalar(0.5) }
        })
        .collect();
    let terms: Vec<Term> = (0..1 + below(3))
        .map(|_| {
            let kinds = |matrix| {
                [
                    Factor::Total,
                    Factor::Identity,
                    Factor::Identity,
                    Factor::Prefix,
                    Factor::Ranges,
                    factor(matrix),
                ]
            };
            let mut term =
                Term::new(matrices.iter().map(|matrix| kinds(matrix)[below(6) as usize]).enumerate());
            term.weight = [1.0, 1.0, 0.01, 30.0][below(4) as usize];
            term
        })
        .collect();
    Workload::new(&sizes, &terms).unwrap()
}

#[test]
fn any_workload_gives_unbiased_answers_with_the_stated_variance() {
    for (seed, (method, loss)) in (0..48).zip(METHODS.into_iter().cycle()) {
        println!("seed {seed}, {method:?}");
        let mut options = options(method);
        options.objective = if seed % 3 == 0 { Objective::Worst } else { Objective::Total };
        let plan = Plan::new(&random_workload(seed), loss, &options).unwrap();
        let stated = accuracy(&plan, loss);
        assert!(stated.lower_bound.is_none_or(|bound| bound <= stated.objective), "{stated:?}");
        assert_stated_error_is_real(&plan, loss, 1500);
    }
}

/// The part of a budget of ρ = ½ that the record in `cell` uses, judged from real measurements and the stated scales.
/// K-norm blocks are judged by the box, which their norm is never below.
fn budget_used(strategy: &Strategy, cells: usize, cell: usize) -> Option<f64> {
    let measure = |count| {
        let mut tally = Tally::new(strategy, Contributions::ONE_RECORD).ok()?;
        tally
            .add_counts(&(0..cells).map(|other| if other == cell { count } else { 0 }).collect::<Vec<_>>())
            .unwrap();
        tally.measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(1)).ok()
    };
    let without = measure(0);
    let with = measure(1);
    assert_eq!(without.is_some(), with.is_some(), "a failure depends on the data");
    let words = |bytes: Vec<u8>| {
        bytes[109..bytes.len() - 32]
            .as_chunks()
            .0
            .iter()
            .map(|word| i128::from_le_bytes(*word))
            .collect::<Vec<_>>()
    };
    let mut shifts = words(with?).into_iter().zip(words(without?)).map(|(a, b)| a.wrapping_sub(b) as f64);
    let mut used = 0.0;
    for block in
        strategy.inspect(RHO, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap().map(Result::unwrap)
    {
        assert_eq!(shifts.next(), Some(0.0));
        let shift = shifts
            .by_ref()
            .take(block.factors().map(|factor| factor.rows).product())
            .map(|shift| shift.abs() / block.scale as f64);
        used += match block.noise {
            Noise::Gaussian => shift.map(|x| x * x).sum(),
            Noise::Laplace => shift.sum(),
            _ => shift.fold(0.0, f64::max),
        };
    }
    assert_eq!(shifts.next(), None);
    Some(used)
}

#[test]
fn any_bytes_that_open_as_a_plan_keep_the_guarantee_and_cause_no_panic() {
    let mut generator = entropy(1);
    let mut opened = 0;
    let mut most_used = 0.0f64;
    for (seed, (method, loss)) in (100..116).zip(METHODS.into_iter().cycle()) {
        let original = plan(&random_workload(seed), method, loss);
        for _ in 0..400 {
            let mut bytes = original.view().as_bytes().to_vec();
            let sealed = bytes.len() - 32;
            let reach = if generator.next_u32().is_multiple_of(2) {
                original.view().stripped_size() - 32
            } else {
                sealed
            };
            for _ in 0..1 + generator.next_u32() % 2 {
                let byte = &mut bytes[20 + generator.next_u32() as usize % (reach - 20)];
                *byte = [0, 255, byte.wrapping_add(1), byte.wrapping_sub(1), *byte ^ 128]
                    [generator.next_u32() as usize % 5];
            }
            let checksum = Sha256::digest(&bytes[..sealed]);
            bytes[sealed..].copy_from_slice(&checksum);

            let Ok(strategy) = Strategy::open(&bytes) else { continue };
            let cells: f64 = strategy.axis_sizes().map(f64::from).product();
            if cells <= 64.0 {
                let used =
                    budget_used(&strategy, cells as usize, generator.next_u32() as usize % cells as usize);
                (opened, most_used) = (opened + 1, most_used.max(used.unwrap_or(0.0)));
            }
            let Ok(plan) = geodp::Plan::open(&bytes) else { continue };
            let mut tally = Tally::new(&strategy, Contributions::ONE_RECORD).unwrap();
            let mut estimator = Estimator::new(&plan).unwrap();
            if let Ok(measured) =
                tally.measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(1))
            {
                estimator.add(&measured).unwrap();
                let release =
                    estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap();
                assert_eq!(release.answers.len(), plan.workload().queries());
            }
        }
    }
    // Reaching the limit shows that this would notice noise that is too small.
    assert!(opened > 1000 && (0.999..=1.0).contains(&most_used), "{opened} {most_used}");
}

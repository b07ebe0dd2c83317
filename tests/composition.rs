//! What is promised for several releases or measurements together.

mod common;

use common::*;
use geodp::owned::{Engine, Estimator, Plan, Tally, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, Guarantee, MeasureOptions, Method, Neighbours,
    PrivacyLoss, Status,
};

fn laplace() -> Plan {
    plan(&Workload::single(2, Factor::Identity).unwrap(), Method::Laplace, PURE)
}

#[test]
fn repeated_pure_releases_add_up_and_never_round_down() {
    let plan = laplace();
    // Any float from 1/16 to 1024 is a whole number of these, so the comparison is exact.
    let units = |epsilon: f64| (epsilon * 2f64.powi(56)) as u128;
    for (epsilon, releases) in
        [0.1, 0.3, 0.7].into_iter().flat_map(|epsilon| (1..400).map(move |n| (epsilon, n)))
    {
        let after = plan.view().strategy().loss_after(releases, PrivacyLoss::Pure { epsilon });
        let Ok(PrivacyLoss::Pure { epsilon: total }) = after else { panic!("{after:?}") };
        let exact = units(epsilon) * u128::from(releases);
        assert!(units(total) >= exact && units(total.next_down()) < exact, "{releases} × {epsilon}");
    }
}

/// The exact δ at `total` of this many randomised responses at `epsilon`, which no ε-private releases can exceed.
fn worst_delta(epsilon: f64, releases: u32, total: f64) -> f64 {
    let truthful = 1.0 / (1.0 + (-epsilon).exp());
    let mut chance = truthful.powi(releases as i32);
    let mut delta = 0.0;
    for lies in 0..=releases {
        let loss = epsilon * (f64::from(releases) - 2.0 * f64::from(lies));
        delta += chance * (1.0 - (total - loss).exp()).max(0.0);
        chance *= f64::from(releases - lies) / f64::from(lies + 1) * (1.0 - truthful) / truthful;
    }
    delta
}

#[test]
fn with_a_delta_many_pure_releases_cost_less_than_their_sum_and_still_hold() {
    let plan = laplace();
    let delta = 1e-6;
    for (releases, expected) in [(4, 0.5), (400, 15.3275)] {
        let after =
            plan.view().strategy().loss_after(releases, PrivacyLoss::Approximate { epsilon: 0.125, delta });
        let Ok(PrivacyLoss::Approximate { epsilon: total, delta: kept }) = after else { panic!("{after:?}") };
        assert!((total - expected).abs() < 1e-3 && kept == delta, "{after:?}");
        assert!(worst_delta(0.125, releases, total) <= delta);
        assert!(worst_delta(0.125, releases, 0.7 * total) > delta);
    }
}

#[test]
fn summed_measurements_promise_only_what_each_of_them_does() {
    let plan = laplace();
    let measure = |loss, limit, neighbours| {
        let mut options = MeasureOptions::default();
        options.neighbours = neighbours;
        let mut tally = Tally::new(plan.view().strategy(), Contributions::enforced(limit).unwrap()).unwrap();
        tally.measure(Budget::new(loss).unwrap(), &options, &mut entropy(1)).unwrap()
    };
    let sum = |measurements: [&Vec<u8>; 2]| -> Result<Guarantee, Status> {
        let mut estimator = Estimator::new(plan.view()).unwrap();
        measurements.iter().try_for_each(|bytes| estimator.add(bytes)).map_err(|error| error.status())?;
        Ok(estimator
            .estimate(&EstimateOptions::default(), false, &Engine::default())
            .unwrap()
            .report
            .guarantee)
    };
    let approximate = |epsilon, delta| PrivacyLoss::Approximate { epsilon, delta };
    let first = measure(approximate(2.0, 1e-9), 5, Neighbours::AddRemove);
    let second = measure(approximate(1.0, 1e-6), 3, Neighbours::AddRemove);
    for both in [sum([&first, &second]).unwrap(), sum([&second, &first]).unwrap()] {
        assert_eq!(both.loss, approximate(2.0, 1e-6));
        assert_eq!(both.contributions, Contributions::assumed(3).unwrap());
    }
    assert_eq!(sum([&first, &first]).unwrap().contributions, Contributions::enforced(5).unwrap());
    for other in
        [measure(RHO, 5, Neighbours::AddRemove), measure(approximate(2.0, 1e-9), 5, Neighbours::Replace)]
    {
        assert_eq!(sum([&first, &other]), Err(Status::Mismatch));
    }
}

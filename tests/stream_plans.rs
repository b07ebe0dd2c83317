//! Plans for streams: their error against strategies that are worked out here, and against the mechanism itself.

mod common;

use common::{APPROXIMATE, PURE, RHO, accuracy, dense, marginals, random_bits, simulate};
use geodp::owned::{Engine, Plan, Tally, Workload};
use geodp::{
    Backend, Contributions, Factor, Method, Neighbours, Objective, PlanOptions, PrivacyLoss, SimulateOptions,
    Status, Timeline,
};

const OBJECTIVES: [Objective; 2] = [Objective::Worst, Objective::Total];

fn count() -> Workload {
    Workload::single(1, Factor::Total).unwrap()
}

fn stream(steps: u32, objective: Objective) -> PlanOptions<'static> {
    changed(PlanOptions::default(), |options| {
        options.steps = Some(steps);
        options.objective = objective;
    })
}

fn changed(mut options: PlanOptions<'static>, change: impl FnOnce(&mut PlanOptions)) -> PlanOptions<'static> {
    change(&mut options);
    options
}

fn windowed(steps: u32, window: u32, objective: Objective) -> PlanOptions<'static> {
    changed(stream(steps, objective), |options| options.window = Some(window))
}

fn apart(records: u32, gap: u32) -> Contributions {
    Contributions::assumed(records).unwrap().with_min_gap(gap)
}

fn timeline(plan: &Plan) -> Timeline<'_> {
    plan.view().strategy().timeline().unwrap().unwrap()
}

/// The objective that a plan for these options states, for their own neighbours and contributions.
fn objective(workload: &Workload, loss: PrivacyLoss, options: &PlanOptions) -> f64 {
    let plan = Plan::new(workload, loss, options).unwrap();
    plan.accuracy(loss, options.neighbours, options.contributions).unwrap().objective
}

/// Every short horizon, and then ever sparser ones.
fn horizons(most: u32) -> Vec<u32> {
    let next = |steps: &u32| Some(steps + 1 + steps / 40 * 12).filter(|&next| next < most);
    std::iter::successors(Some(1), next).chain([most]).collect()
}

#[test]
fn gaussian_totals_are_within_two_percent_of_the_square_root_at_any_horizon_in_256_bytes() {
    // The squared length of the first column of the square root of the summing matrix, as it grows.
    let mut entry = 1.0;
    let mut squares = vec![0.0];
    for index in 1..=1 << 20 {
        squares.push(squares[index - 1] + entry * entry);
        entry *= 1.0 - 0.5 / index as f64;
    }
    for steps in horizons(1 << 20) {
        let squares = &squares[..=steps as usize];
        let sensitivity = squares[steps as usize];
        let plan = Plan::new(&count(), RHO, &stream(steps, Objective::Worst)).unwrap();
        let ratio = accuracy(&plan, RHO).max_variance / (sensitivity * sensitivity);
        // No Toeplitz strategy beats the square root at the worst step.
        assert!((1.0..1.02).contains(&ratio), "{ratio} at {steps} steps");
        assert!(plan.view().strategy().stream_size().unwrap() <= 256, "at {steps} steps");

        let total = objective(&count(), RHO, &stream(steps, Objective::Total));
        assert!(total <= 1.000_001 * sensitivity * squares.iter().sum::<f64>(), "{total} at {steps} steps");
    }
}

#[test]
fn a_year_of_hours_gains_from_a_window_and_from_a_gap() {
    assert!(objective(&count(), RHO, &windowed(8760, 168, Objective::Worst)) <= 11.0);
    let worst_for = |contributions| {
        let options =
            changed(stream(8760, Objective::Worst), |options| options.contributions = contributions);
        objective(&count(), RHO, &options)
    };
    assert!(worst_for(apart(53, 168)) <= 4210.0);
    assert!(worst_for(apart(53, 0)) > 10.0 * worst_for(apart(53, 168)));
}

/// At ε = 1, the largest and the total variance of a tree whose later digits run over `arity` values about zero.
fn k_ary_variances(steps: u32, arity: u32, levels: u32) -> [f64; 2] {
    let edges = (1..=steps).map(|step| {
        let mut rest = step;
        let mut edges = 0;
        for _ in 1..levels {
            let digit = rest % arity;
            edges += digit.min(arity - digit);
            rest = rest / arity + u32::from(2 * digit > arity);
        }
        f64::from(2 * levels * levels * (edges + rest))
    });
    edges.fold([0.0; 2], |[largest, total], variance| [variance.max(largest), total + variance])
}

#[test]
fn pure_totals_never_lose_to_a_k_ary_tree_with_subtraction() {
    assert_eq!(k_ary_variances(1024, 13, 3)[0], 324.0);
    for steps in horizons(20_000).into_iter().chain(41..300) {
        let mut best = k_ary_variances(steps, 2, 1);
        for levels in 2..=5 {
            let even = f64::from(2 * steps).powf(1.0 / f64::from(levels)) as u32;
            for arity in (even / 2).max(2)..=even + 3 {
                let rival = k_ary_variances(steps, arity, levels);
                best = [best[0].min(rival[0]), best[1].min(rival[1])];
            }
        }
        for (aim, rival) in OBJECTIVES.into_iter().zip(best) {
            let own = objective(&count(), PURE, &stream(steps, aim));
            assert!(own <= 1.000_001 * rival, "{own} against {rival} at {steps} steps for {aim:?}");
        }
    }
}

#[test]
fn long_pure_totals_have_about_half_the_variance_of_a_k_ary_tree() {
    // It gives 324, 1,184 and 2,200.
    for (steps, expected) in [(1 << 10, 216.0), (1 << 16, 672.0), (1 << 20, 1200.0)] {
        let plan = Plan::new(&count(), PURE, &stream(steps, Objective::Worst)).unwrap();
        assert!(accuracy(&plan, PURE).max_variance <= 1.000_001 * expected, "at {steps} steps");
        assert!(plan.view().strategy().stream_size().unwrap() <= 640, "at {steps} steps");
    }
}

#[test]
fn no_plan_loses_to_fresh_noise_at_each_step() {
    let people =
        [Contributions::ONE_RECORD, apart(3, 0), apart(2, 1), apart(500, 1), apart(9, 7), apart(4, 900)];
    for (steps, window) in [(1, 1), (2, 1), (3, 2), (40, 40), (40, 39), (365, 1), (365, 7), (3000, 500)] {
        for (loss, name) in [(RHO, "gaussian per cell"), (PURE, "laplace per cell")] {
            for (contributions, aim) in people.into_iter().flat_map(|one| OBJECTIVES.map(|aim| (one, aim))) {
                let options =
                    changed(windowed(steps, window, aim), |options| options.contributions = contributions);
                let plan = Plan::new(&count(), loss, &options).unwrap();

                let limit = contributions.limit();
                let gap = contributions.min_gap();
                let records = f64::from(if gap == 0 { limit } else { limit.min(steps.div_ceil(gap)) });
                let each = match loss {
                    RHO if gap > 0 => records,
                    RHO => records * records,
                    _ => 2.0 * records * records,
                };
                let total = each * f64::from((1..=steps).map(|step| step.min(window)).sum::<u32>());
                let largest = each * f64::from(window);
                let mut baselines =
                    plan.view().baselines(loss, Neighbours::AddRemove, contributions).unwrap();
                let stated = baselines.find(|baseline| baseline.name == name).unwrap();
                assert!(is_near(stated.total_variance, total) && is_near(stated.max_variance, largest));

                let own = plan.accuracy(loss, Neighbours::AddRemove, contributions).unwrap().objective;
                let fresh = if aim == Objective::Worst { largest } else { total };
                assert!(own <= 1.000_001 * fresh, "{own} against {fresh} for {loss:?}, {options:?}");
            }
        }
    }
}

fn is_near(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < 1e-5
}

#[test]
fn a_plan_is_best_for_the_contributions_and_objective_that_it_was_made_for() {
    let people = [Contributions::ONE_RECORD, apart(2, 1), apart(12, 30), apart(50, 7), apart(3, 200)];
    let made_for = |contributions, aim| {
        let options = changed(stream(500, aim), |options| options.contributions = contributions);
        Plan::new(&count(), RHO, &options).unwrap()
    };
    let plans = people.map(|one| OBJECTIVES.map(|aim| made_for(one, aim)));
    for (contributions, [worst, total]) in people.into_iter().zip(&plans) {
        let error = |plan: &Plan| plan.accuracy(RHO, Neighbours::AddRemove, contributions).unwrap();
        for rival in plans.as_flattened() {
            // A buffer that gains too little is left out.
            assert!(error(worst).max_variance <= 1.003 * error(rival).max_variance, "{contributions:?}");
            assert!(error(total).total_variance <= 1.003 * error(rival).total_variance, "{contributions:?}");
        }
    }
}

#[test]
fn a_pure_window_does_not_pay_for_the_length_of_the_stream() {
    for aim in OBJECTIVES {
        let variance = |steps| {
            let plan = Plan::new(&count(), PURE, &windowed(steps, 1000, aim)).unwrap();
            let stated = accuracy(&plan, PURE);
            if aim == Objective::Worst {
                stated.max_variance
            } else {
                stated.total_variance / f64::from(steps)
            }
        };
        // Fresh noise gives 2,000.
        assert!(variance(Timeline::MAX_STEPS) < 400.0);
        assert!(variance(Timeline::MAX_STEPS) < 1.01 * variance(200_000));
    }
}

#[test]
fn auto_weighs_each_family_with_its_timeline() {
    let mut winners = Vec::new();
    for (steps, contributions) in [
        (4, Contributions::ONE_RECORD),
        (1 << 16, Contributions::ONE_RECORD),
        (40, apart(1, 0)),
        (40, apart(40, 1)),
    ] {
        for neighbours in [Neighbours::AddRemove, Neighbours::Replace] {
            let with = |method| {
                changed(stream(steps, Objective::Worst), |options| {
                    options.method = method;
                    options.neighbours = neighbours;
                    options.contributions = contributions;
                })
            };
            let named = [Method::Gaussian, Method::Laplace];
            let [gaussian, laplace] = named.map(|method| objective(&count(), APPROXIMATE, &with(method)));
            assert!(is_near(objective(&count(), APPROXIMATE, &with(Method::Auto)), gaussian.min(laplace)));

            let plan = Plan::new(&count(), APPROXIMATE, &with(Method::Auto)).unwrap();
            assert!(plan.view().candidates().map(|tried| tried.method).take(2).eq(named));
            for tried in plan.view().candidates() {
                let alone = Plan::new(&count(), APPROXIMATE, &with(tried.method)).unwrap();
                let stated = alone.accuracy(APPROXIMATE, neighbours, Contributions::ONE_RECORD).unwrap();
                assert!(is_near(tried.total_variance, stated.total_variance), "{tried:?} for {stated:?}");
                assert!(is_near(tried.max_variance, stated.max_variance), "{tried:?} for {stated:?}");
            }
            winners.push(plan.view().method());
        }
    }
    let under_add_remove: Vec<_> = winners.into_iter().step_by(2).collect();
    assert_eq!(under_add_remove, [Method::Laplace, Method::Gaussian, Method::Laplace, Method::Gaussian]);
}

#[test]
fn a_limit_on_bytes_counts_the_timeline_and_more_room_is_never_worse() {
    let cdf = Workload::single(12, Factor::Prefix).unwrap();
    for (workload, loss) in [(&count(), APPROXIMATE), (&cdf, RHO), (&cdf, PURE)] {
        let within = |limit| {
            let options = changed(stream(5000, Objective::Total), |options| options.max_plan_bytes = limit);
            Plan::new(workload, loss, &options)
        };
        let refusal = within(Some(1)).err().unwrap().to_string();
        let least: u64 = refusal.rsplit(' ').nth(1).unwrap().parse().unwrap();
        assert_eq!(within(Some(least - 1)).err().unwrap().status(), Status::TooLarge);

        let free = within(None).unwrap();
        let mut last = f64::INFINITY;
        for limit in (least..least + 100).step_by(9).chain([10_000]) {
            let plan = within(Some(limit)).unwrap();
            assert!(plan.view().stripped_size() as u64 <= limit);
            let own = accuracy(&plan, loss).objective;
            assert!(own <= 1.000_001 * last, "{own} after {last} at {limit} bytes");
            last = own;
        }
        assert!(is_near(last, accuracy(&free, loss).objective));
    }
}

#[test]
fn every_method_plans_a_stream_whose_variances_run_over_its_steps() {
    let workload = dense(&random_bits(3, 7, 1));
    let requests =
        Method::ALL.iter().flat_map(|&method| [RHO, PURE, APPROXIMATE].map(|loss| (method, loss, 1)));
    for (method, loss, copies) in requests.chain([(Method::Auto, APPROXIMATE, 3), (Method::Auto, PURE, 3)]) {
        let options = changed(windowed(90, 30, Objective::Total), |options| {
            options.method = method;
            options.copies = copies;
            options.max_records = Some(100);
        });
        let once = changed(options, |options| (options.steps, options.window) = (None, None));
        let plan = match Plan::new(&workload, loss, &options) {
            Ok(plan) => plan,
            Err(error) => {
                assert_eq!(Some(error), Plan::new(&workload, loss, &once).err(), "{method:?}, {loss:?}");
                continue;
            }
        };
        let timeline = timeline(&plan);
        assert_eq!((timeline.steps(), timeline.window()), (90, Some(30)));
        let stated = accuracy(&plan, loss);
        assert_eq!(stated.lower_bound, None);
        let terms = plan.terms(loss, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap();
        assert!(is_near(terms[0].total_variance, stated.total_variance));
        assert!(is_near(terms[0].max_variance, stated.max_variance));

        let (seen, _) = simulate(&plan, &[5; 7], loss, &SimulateOptions::new(1, 1));
        let early = seen.steps.unwrap()[0];
        let over_steps: f64 = (1..=90).map(|step| timeline.variance_at(step)).sum();
        let summed = early.total_variance / timeline.variance_at(early.step) * over_steps;
        assert!(is_near(summed, stated.total_variance), "{method:?}, {loss:?}");
    }
}

#[test]
fn steps_that_cannot_be_planned_are_refused() {
    let no_steps = changed(PlanOptions::default(), |options| options.window = Some(3));
    let aim = Objective::Total;
    for options in [stream(0, aim), stream(Timeline::MAX_STEPS + 1, aim), windowed(5, 0, aim), no_steps] {
        assert_eq!(Plan::new(&count(), RHO, &options).err().unwrap().status(), Status::InvalidArgument);
    }
    for options in [stream(9, aim), no_steps] {
        let refusal = geodp::plan_gaussian_sizes(count().view(), RHO, &options, Backend::default());
        assert!(refusal.unwrap_err().message().contains("stream"));
    }
}

/// The error seen is the one stated, over all steps and at three of them; and the same test rejects a wrong claim.
#[track_caller]
fn assert_stated_errors_are_real(plan: &Plan, loss: PrivacyLoss, contributions: Contributions, trials: u32) {
    let cells = plan.view().workload().cells() as u64;
    let mut tally = Tally::new(plan.view().strategy(), contributions).unwrap();
    tally.add_counts(&(0..cells).map(|cell| 1_000_000 / (1 + cell % 7)).collect::<Vec<_>>()).unwrap();
    let mut options = SimulateOptions::new(trials, 7);
    options.min_gap = contributions.min_gap();
    let (seen, _) = plan.simulate(&mut tally, loss, &options, &Engine::default()).unwrap();
    let stated = plan.accuracy(loss, Neighbours::AddRemove, contributions).unwrap();

    let steps = seen.steps.unwrap();
    assert!(steps[0].step < steps[1].step && steps[1].step < steps[2].step);
    assert_eq!(steps[2].step, timeline(plan).steps());
    let at_steps = steps.map(|at| [at.mean_total_squared_error, at.standard_error, at.total_variance]);
    let whole = [seen.mean_total_squared_error, seen.standard_error, stated.total_variance];
    for [real, standard_error, stated] in at_steps.into_iter().chain([whole]) {
        let agrees = |variance: f64| (real - variance).abs() <= 4.0 * standard_error;
        assert!(agrees(stated), "{real} against {stated} in {seen:?}");
        assert!(!agrees(1.6 * stated), "too few trials to tell: {seen:?}");
    }
    assert!(seen.coverage > 0.93, "{seen:?}");
}

#[test]
fn stated_errors_are_real_for_a_cdf_and_for_tables_at_each_step() {
    for workload in [Workload::single(8, Factor::Prefix).unwrap(), marginals(&[2, 3, 2], 2..=2)] {
        for loss in [RHO, PURE] {
            for options in [stream(70, Objective::Worst), windowed(90, 40, Objective::Total)] {
                let plan = Plan::new(&workload, loss, &options).unwrap();
                let timeline = timeline(&plan);
                assert!(timeline.buffers().count() > 0 || timeline.tree().unwrap().levels > 1);
                assert_stated_errors_are_real(&plan, loss, Contributions::ONE_RECORD, 200);
            }
        }
    }
}

#[test]
fn stated_errors_are_real_for_other_contributions_than_were_planned_for() {
    let histogram = Workload::single(12, Factor::Identity).unwrap();
    let options = changed(stream(60, Objective::Worst), |options| options.contributions = apart(6, 10));
    for loss in [RHO, PURE] {
        let plan = Plan::new(&histogram, loss, &options).unwrap();
        for contributions in [apart(6, 10), apart(3, 0), apart(100, 4)] {
            assert_stated_errors_are_real(&plan, loss, contributions, 100);
        }
    }
}

#[test]
fn stated_errors_are_real_for_the_median_of_copies_and_for_a_long_stream() {
    let histogram = Workload::single(6, Factor::Identity).unwrap();
    let copies = changed(stream(20, Objective::Worst), |options| options.copies = 3);
    for (loss, options) in
        [(RHO, copies), (RHO, stream(600, Objective::Worst)), (PURE, stream(600, Objective::Worst))]
    {
        let plan = Plan::new(&histogram, loss, &options).unwrap();
        assert_stated_errors_are_real(&plan, loss, Contributions::ONE_RECORD, 120);
    }
}

//! What releases cost a ledger, and budgets in each other's kinds. Reference values come from mpmath and dp-accounting.

mod common;

use common::*;
use geodp::NoiseFamily::{self, Any, Gaussian, Pure};
use geodp::owned::{Plan, Workload};
use geodp::{
    Contributions, Factor, Guarantee, Ledger, LedgerTerms, MeasureOptions, Method, Neighbours, PrivacyLoss,
    Protect, Share, Status,
};

/// The least deviation that is (1, 10⁻⁶)-private.
const SIGMA: f64 = 4.224678889326835;

fn plan_with(noise: NoiseFamily) -> Plan {
    let method = if noise == Gaussian { Method::Gaussian } else { Method::Laplace };
    plan(&Workload::single(1, Factor::Identity).unwrap(), method, RHO)
}

fn release(loss: PrivacyLoss) -> Guarantee {
    let plan = plan_with(Pure);
    plan.view().strategy().guarantee(loss, &MeasureOptions::default(), Contributions::ONE_RECORD).unwrap()
}

fn for_rows(total: PrivacyLoss) -> LedgerTerms {
    LedgerTerms::new(total, Neighbours::AddRemove, Protect::Row).unwrap()
}

fn approximate(epsilon: f64, delta: f64) -> PrivacyLoss {
    PrivacyLoss::Approximate { epsilon, delta }
}

fn fraction(total: PrivacyLoss, loss: PrivacyLoss, noise: NoiseFamily) -> Result<f64, Status> {
    for_rows(total).cost(&release(loss), noise).map(Share::fraction).map_err(|error| error.status())
}

#[track_caller]
fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() < tolerance, "{value} is not {expected}");
}

#[test]
fn a_day_of_a_year_has_the_least_noise_that_the_total_allows() {
    let day =
        for_rows(APPROXIMATE).budget_for(Share::new(1, 365).unwrap(), Gaussian, Contributions::ONE_RECORD);
    assert_eq!(day, APPROXIMATE.tight_split(365, Gaussian));
    let accuracy =
        plan_with(Gaussian).accuracy(day.unwrap(), Neighbours::AddRemove, Contributions::ONE_RECORD);
    let sigma = accuracy.unwrap().total_variance.sqrt();
    assert!(sigma >= SIGMA * 365f64.sqrt() && sigma < 80.7124, "{sigma}");
}

#[test]
fn exactly_all_the_shares_of_any_total_fit() {
    let totals = [1e-3, 0.3, 1.0, 40.0, 624.0, 1e6].into_iter().flat_map(|size| {
        let others = [PrivacyLoss::Pure { epsilon: size }, PrivacyLoss::Zcdp { rho: size }];
        others.into_iter().chain([1e-60, 1e-6, 0.5].map(|delta| approximate(size, delta)))
    });
    for (terms, noise) in totals.map(for_rows).flat_map(|terms| [(terms, Gaussian), (terms, Pure)]) {
        for count in [1, 2, 3, 7, 10, 365, 100_000] {
            let budget = terms.budget_for(Share::new(1, count).unwrap(), noise, Contributions::ONE_RECORD);
            if noise == Gaussian && matches!(terms.total, PrivacyLoss::Pure { .. }) {
                assert_eq!(budget.unwrap_err().status(), Status::InvalidBudget);
                continue;
            }
            let cost = terms.cost(&release(budget.unwrap()), noise).unwrap();
            let mut ledger = Ledger::new(&terms).unwrap();
            assert_eq!(ledger.fits(cost), u64::from(count), "{terms:?} {noise:?}");
            (0..count).for_each(|_| ledger.charge(cost).unwrap());
            let full = ledger;
            assert_eq!(ledger.charge(cost).unwrap_err().status(), Status::Exhausted);
            assert_eq!((ledger, Ledger::from_bytes(&full.to_bytes()).terms()), (full, Ok(terms)));
        }
    }
}

#[test]
fn decimal_budgets_fill_a_total_though_their_floats_add_up_to_more() {
    for (total, each, count) in [(1.0, 0.1, 10), (0.3, 0.1, 3), (7.0, 0.07, 100), (1.0, 1e-6, 1_000_000)] {
        for kind in [|epsilon| PrivacyLoss::Pure { epsilon }, |rho| PrivacyLoss::Zcdp { rho }] {
            let terms = for_rows(kind(total));
            let cost = terms.cost(&release(kind(each)), Pure).unwrap();
            assert_eq!(Ledger::new(&terms).unwrap().fits(cost), count);
        }
    }
}

/// The cost is a little under the budget, and this is why it may be.
#[test]
fn no_cost_is_below_what_the_integer_scale_really_loses() {
    for noise in [Gaussian, Pure] {
        let plan = plan_with(noise);
        for step in 0..2000 {
            let loss = PrivacyLoss::Zcdp { rho: 1e-17 * 1.0197f64.powi(step) };
            let blocks =
                plan.view().strategy().inspect(loss, Neighbours::AddRemove, Contributions::ONE_RECORD);
            let block = blocks.unwrap().next().unwrap().unwrap();
            let mut entry = [1];
            block.factors().for_each(|factor| factor.write_matrix(&mut entry).unwrap());
            let strength = block.gain as f64 * entry[0] as f64 / block.scale as f64;
            let cost = fraction(PrivacyLoss::Zcdp { rho: 1.0 }, loss, noise).unwrap();
            assert!(cost >= strength * strength / 2.0 * (1.0 + 1e-13), "{loss:?}");
        }
    }
}

#[test]
fn each_kind_of_total_charges_in_its_own_unit() {
    let tenth = PrivacyLoss::Pure { epsilon: 0.1 };
    assert_close(fraction(PURE, tenth, Pure).unwrap(), 0.1, 1e-12);
    assert_close(fraction(PURE, approximate(0.1, 1e-6), Pure).unwrap(), 0.1, 1e-12);
    assert_eq!(fraction(PURE, approximate(0.1, 1e-6), Gaussian), Err(Status::InvalidBudget));
    assert_close(fraction(RHO, tenth, Pure).unwrap(), 0.01, 1e-12);
    assert_close(fraction(RHO, APPROXIMATE, Gaussian).unwrap(), SIGMA.powi(-2), 1e-7);
    let cost = fraction(APPROXIMATE, PrivacyLoss::Zcdp { rho: 0.01 }, Gaussian).unwrap();
    assert!((1.0..1.000001).contains(&(cost / (0.02 * SIGMA * SIGMA))), "{cost}");
    assert_eq!(fraction(RHO, RHO, Any), Err(Status::InvalidArgument));
}

#[test]
fn pure_noise_costs_a_total_with_a_delta_its_gaussian_mu() {
    let mus = [
        (1e-6, 1.253314137315478e-6),
        (0.01, 0.01253311895964984),
        (1.0, 1.232035385344901),
        (30.0, 14.715333630017525),
        (700.0, 74.59015926529483),
        (1e5, 894.3957873570501),
    ];
    for (epsilon, mu) in mus {
        let total = approximate(f64::min(20.0 * epsilon, 1e6), 1e-9);
        let pure = fraction(total, PrivacyLoss::Pure { epsilon }, Pure).unwrap();
        let gaussian = fraction(total, PrivacyLoss::Zcdp { rho: mu * mu / 2.0 }, Gaussian).unwrap();
        assert!((1.0 - 1e-13..1.00001).contains(&(pure / gaussian)), "{epsilon}: {pure} {gaussian}");
    }
}

#[test]
fn a_release_at_the_total_itself_takes_all_of_it() {
    for noise in [Gaussian, Pure] {
        assert_eq!(fraction(APPROXIMATE, APPROXIMATE, noise), Ok(1.0));
    }
    assert!(fraction(APPROXIMATE, approximate(1.0, 1.01e-6), Gaussian).unwrap() > 1.0);
}

#[test]
fn a_release_that_protects_less_than_the_ledger_is_refused() {
    let tenth = release(PrivacyLoss::Zcdp { rho: 0.05 });
    let with = |change: &dyn Fn(&mut Guarantee)| {
        let mut changed = tenth;
        change(&mut changed);
        changed
    };
    let replacing = with(&|release| release.neighbours = Neighbours::Replace);
    let limited = with(&|release| release.contributions = Contributions::assumed(28).unwrap());
    let unproven = with(&|release| release.proven = false);
    let accepted = |neighbours, protect| {
        let terms = LedgerTerms::new(RHO, neighbours, protect).unwrap();
        [tenth, replacing, limited, unproven].map(|release| terms.cost(&release, Gaussian).is_ok())
    };
    assert_eq!(accepted(Neighbours::AddRemove, Protect::Row), [true, true, true, false]);
    assert_eq!(accepted(Neighbours::Replace, Protect::Row), [false, true, false, false]);
    assert_eq!(accepted(Neighbours::AddRemove, Protect::Person), [false, false, true, false]);
}

#[test]
fn a_row_that_can_push_out_another_costs_as_two() {
    let cost = |protect, limit| {
        let mut limited = release(PrivacyLoss::Zcdp { rho: 0.05 });
        limited.contributions = Contributions::enforced(limit).unwrap();
        LedgerTerms::new(RHO, Neighbours::AddRemove, protect)
            .unwrap()
            .cost(&limited, Gaussian)
            .unwrap()
            .fraction()
    };
    assert_close(cost(Protect::Row, 1), 0.4, 1e-12);
    assert_close(cost(Protect::Row, 2), 0.1, 1e-12);
    assert_close(cost(Protect::Person, 1), 0.1, 1e-12);
    let share =
        for_rows(PURE).budget_for(Share::new(1, 4).unwrap(), Pure, Contributions::enforced(1).unwrap());
    assert_eq!(share, Ok(PrivacyLoss::Pure { epsilon: 0.125 }));
}

#[test]
fn timing_safe_noise_must_fit_in_its_share_of_the_spare_delta() {
    let accepts = |epsilon| {
        let terms = for_rows(approximate(epsilon, 1e-6));
        let day = terms.budget_for(Share::new(1, 365).unwrap(), Gaussian, Contributions::ONE_RECORD);
        let mut safe = release(day.unwrap());
        safe.distance = 65.0 * 2f64.powi(-100);
        terms.cost(&safe, Gaussian).is_ok()
    };
    // 365·65·2⁻¹⁰⁰·(1 + e^ε) reaches 10⁻⁶·2⁻²⁰ at ε = 31.56.
    assert_eq!([accepts(31.5), accepts(31.6)], [true, false]);
}

#[test]
fn what_is_left_can_be_spent_and_what_is_spent_is_not_understated() {
    for total in [PURE, RHO, APPROXIMATE, approximate(300.0, 0.1)] {
        let terms = for_rows(total);
        let noise = if total == PURE { Pure } else { Gaussian };
        for share in (1..=20).map(|parts| Share::new(parts, 20).unwrap()) {
            let cost = |loss| terms.cost(&release(loss), noise).unwrap();
            let left = cost(terms.loss_within(share));
            assert!(left <= share, "{total:?} {share:?}");
            assert_close(left.fraction(), share.fraction(), 1e-5);
            assert!(cost(terms.loss_of(share)).fraction() > share.fraction() * (1.0 - 1e-12));
        }
    }
}

#[test]
fn conversions_are_as_tight_as_the_noise_allows() {
    assert_close(APPROXIMATE.to_rho(Gaussian).unwrap(), 0.5 / (SIGMA * SIGMA), 1e-7);
    assert_eq!(
        [APPROXIMATE.to_rho(Pure), PURE.to_rho(Any), RHO.to_epsilon(0.0, Pure)],
        [Ok(0.5), Ok(0.5), Ok(1.0)]
    );
    let exact = PrivacyLoss::Zcdp { rho: 0.5 / (SIGMA * SIGMA) }.to_epsilon(1e-6, Gaussian).unwrap();
    assert!((1.0..1.000001).contains(&exact), "{exact}");
    assert_close(RHO.to_epsilon(1e-6, Any).unwrap(), 5.2215344, 1e-7);
    let ensuring = PrivacyLoss::Zcdp { rho: APPROXIMATE.to_rho(Any).unwrap() };
    assert!((1.0 - 1e-9..=1.0).contains(&ensuring.to_epsilon(1e-6, Any).unwrap()));
    assert_eq!(APPROXIMATE.to_epsilon(1e-3, Any), Ok(1.0));
    let refused = [
        APPROXIMATE.to_epsilon(1e-9, Any),
        RHO.to_epsilon(0.0, Gaussian),
        RHO.to_epsilon(f64::NAN, Any),
        PURE.to_rho(Gaussian),
    ];
    assert!(refused.iter().all(|result| result.is_err_and(|error| error.status() == Status::InvalidBudget)));
}

#[test]
fn a_tight_split_adds_up_to_its_total_and_no_more() {
    for noise in [Gaussian, Pure] {
        let plan = plan_with(noise);
        for releases in [2, 20, 365, 10_000] {
            let epsilon = APPROXIMATE.tight_split(releases, noise).unwrap().to_epsilon(1e-6, noise).unwrap();
            let after = plan.view().strategy().loss_after(releases, approximate(epsilon, 1e-6)).unwrap();
            assert_close(after.to_epsilon(1e-6, noise).unwrap(), 1.0, 1e-6);
        }
    }
    for releases in 1..400 {
        let Ok(PrivacyLoss::Pure { epsilon }) = PURE.tight_split(releases, Any) else { panic!("{releases}") };
        // The product is exact in these units.
        let sum = (epsilon * 2f64.powi(64)) as u128 * u128::from(releases);
        assert!(sum <= 1 << 64 && sum > (1 << 64) - (1 << 14), "{releases}");
    }
}

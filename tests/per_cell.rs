//! A limit for each cell lowers the noise. Here every person that it allows is tried against that noise.

mod common;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Plan, Tally, Term, Workload};
use geodp::{
    Budget, Contributions, Factor, LedgerTerms, MeasureOptions, Measurement, Method, Neighbours, NoiseFamily,
    People, PrivacyLoss, Protect,
};

fn limits(records: u32, per_cell: u32) -> Contributions {
    Contributions::enforced(records).unwrap().with_per_cell(per_cell)
}

fn product<'a>(sizes: [u32; 2], first: Factor<'a>, second: Factor<'a>) -> Workload {
    Workload::new(&sizes, &[Term::new([(0, first), (1, second)])]).unwrap()
}

fn plan_for(workload: &Workload, method: Method, loss: PrivacyLoss, limit: Contributions) -> Plan {
    let mut options = options(method);
    options.contributions = limit;
    Plan::new(workload, loss, &options).unwrap()
}

/// The Gram matrix of all that is measured, in deviations of its noise.
fn gram(plan: &Plan, neighbours: Neighbours, limit: Contributions) -> DMatrix<f64> {
    let blocks = plan.view().strategy().inspect(RHO, neighbours, limit).unwrap().map(Result::unwrap);
    let each = blocks.map(|block| {
        let start = DMatrix::from_element(1, 1, block.gain as f64 / block.scale as f64);
        let matrix = block.factors().fold(start, |product, factor| {
            let mut entries = vec![0; factor.rows * factor.columns];
            factor.write_matrix(&mut entries).unwrap();
            product.kronecker(&DMatrix::from_row_slice(factor.rows, factor.columns, &entries).cast::<f64>())
        });
        matrix.tr_mul(&matrix)
    });
    each.reduce(|sum, block| sum + block).unwrap()
}

/// Every histogram that one person can have.
fn people(cells: usize, records: u32, per_cell: u32) -> Vec<DVector<f64>> {
    let mut all = vec![(DVector::zeros(cells), records)];
    for cell in 0..cells {
        for (person, left) in all.clone() {
            for count in 1..=per_cell.min(left) {
                let mut more = person.clone();
                more[cell] = count.into();
                all.push((more, left - count));
            }
        }
    }
    all.into_iter().map(|(person, _)| person).collect()
}

/// The largest squared shift between neighbours. The budget allows 1.
fn farthest(gram: &DMatrix<f64>, people: &[DVector<f64>], neighbours: Neighbours) -> f64 {
    let all = DMatrix::from_columns(people);
    let inner = all.tr_mul(&(gram * &all));
    // The first person has no records.
    let others = if neighbours == Neighbours::Replace { people.len() } else { 1 };
    let apart = |a: usize, b: usize| inner[(a, a)] + inner[(b, b)] - 2.0 * inner[(a, b)];
    (0..people.len()).flat_map(|a| (0..others).map(move |b| apart(a, b))).fold(0.0, f64::max)
}

#[test]
fn no_person_within_both_limits_passes_the_budget_and_one_beyond_them_would() {
    let signed = random_matrix(5, 4, 3);
    let pair = |first, second| product([4, 2], first, second);
    let workloads = [
        Workload::single(8, Factor::Identity).unwrap(),
        Workload::single(8, Factor::Prefix).unwrap(),
        dense(&random_matrix(8, 8, 1)),
        pair(factor(&signed), Factor::Identity),
        pair(factor(&signed), Factor::Prefix),
        pair(Factor::Identity, Factor::Total),
        marginals(&[4, 2], 0..=2),
        marginals(&[2, 2, 2], 1..=2),
    ];
    let mut lowered = 0;
    for (index, workload) in workloads.iter().enumerate() {
        for (records, per_cell) in [(2, 1), (3, 2), (4, 1), (9, 1)] {
            let limit = limits(records, per_cell);
            let plans =
                [Contributions::ONE_RECORD, limit].map(|at| plan_for(workload, Method::Gaussian, RHO, at));
            let allowed = people(8, records, per_cell);
            for (plan, neighbours) in
                plans.iter().flat_map(|plan| [(plan, Neighbours::AddRemove), (plan, Neighbours::Replace)])
            {
                let gram = gram(plan, neighbours, limit);
                let shift = farthest(&gram, &allowed, neighbours);
                assert!(shift <= 1.0, "workload {index}, {limit:?}, {neighbours:?}: {shift}");
                // One more row may push out another.
                let swap = farthest(&gram, &people(8, 1, 1), Neighbours::Replace);
                assert!(swap <= 1.0, "workload {index}, {limit:?}, {neighbours:?}: {swap}");
                let all_in_one = gram.diagonal().max() * f64::from(records * records);
                lowered += usize::from(all_in_one > 1.01);
            }
        }
    }
    assert!(lowered > 64, "{lowered}");
}

#[test]
fn counts_of_people_take_the_root_of_the_limit_unless_a_column_is_added_up() {
    let error = |workload: &Workload, loss, limit| {
        let plan = plan_for(workload, Method::Auto, loss, limit);
        plan.accuracy(loss, Neighbours::AddRemove, limit).unwrap().max_variance
    };
    let days = Workload::single(365, Factor::Identity).unwrap();
    let summed = |countries| product([365, countries], Factor::Identity, Factor::Total);
    let weeks = product([60, 3], Factor::Windows(7), Factor::Identity);
    let few = Workload::single(5, Factor::Identity).unwrap();
    // Gaussian noise has σ = 4.2247 here, so Laplace noise wins for one record, and loses for 28 that are spread out.
    let at_delta = 28.0 * 4.224_679f64.powi(2);
    for (variance, expected) in [
        (error(&days, RHO, limits(28, 0)), 784.0),
        (error(&days, RHO, limits(28, 1)), 28.0),
        (error(&days, RHO, limits(28, 3)), 84.0),
        (error(&summed(4), RHO, limits(28, 1)), 112.0),
        (error(&summed(30), RHO, limits(28, 1)), 784.0),
        (error(&weeks, RHO, limits(28, 1)), 7.0 * 28.0),
        (error(&days, APPROXIMATE, limits(28, 0)), 2.0 * 784.0),
        (error(&days, APPROXIMATE, limits(28, 1)), at_delta),
        (error(&days, PURE, limits(28, 1)), 2.0 * 784.0),
        (error(&few, PURE, limits(28, 1)), 2.0 * 25.0),
    ] {
        assert!((variance / expected - 1.0).abs() < 1e-4, "{variance} is not {expected}");
    }
}

#[test]
fn the_limit_is_saved_and_adds_up_when_tallies_may_share_people() {
    let plan = plan(&Workload::single(4, Factor::Identity).unwrap(), Method::Gaussian, RHO);
    let strategy = plan.view().strategy();
    let merged = |first, second, people| {
        let mut tally = Tally::new(strategy, first).unwrap();
        tally.merge(Tally::new(strategy, second).unwrap().save().unwrap(), people).unwrap();
        let saved = tally.measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(1));
        let limit = Measurement::open(&saved.unwrap()).unwrap().guarantee().contributions;
        (limit.limit(), limit.per_cell())
    };
    assert_eq!(merged(limits(9, 1), limits(9, 2), People::Overlapping), (18, Some(3)));
    assert_eq!(merged(limits(9, 1), limits(4, 0), People::Overlapping), (13, Some(5)));
    assert_eq!(merged(limits(9, 1), limits(9, 2), People::Disjoint), (9, Some(2)));
    assert_eq!(merged(limits(9, 1), limits(9, 0), People::Disjoint), (9, None));
    assert_eq!(merged(limits(900, 100), limits(900, 1), People::Overlapping), (1800, Some(128)));
    assert_eq!(merged(limits(200, 0), limits(200, 0), People::Overlapping), (400, None));
    assert_eq!(limits(u32::MAX, u32::MAX - 1).per_cell(), None);
    assert_eq!(limits(7, 7), limits(7, 0));
}

#[test]
fn a_ledger_of_replaced_rows_pays_for_two_people_who_meet_in_a_cell() {
    let plan = plan(&Workload::single(4, Factor::Identity).unwrap(), Method::Gaussian, RHO);
    let mut options = MeasureOptions::default();
    options.neighbours = Neighbours::Replace;
    // As after merging tallies of different people.
    let assumed = Contributions::assumed(2).unwrap().with_per_cell(1);
    let release = plan.view().strategy().guarantee(RHO, &options, assumed).unwrap();
    // One loses a row in the first cell and gains the second, and the other's new row does the same.
    let shift = DVector::from_vec(vec![-2.0, 2.0, 0.0, 0.0]);
    let lost = shift.dot(&(gram(&plan, Neighbours::Replace, limits(2, 1)) * &shift)) / 2.0;
    assert!(lost > 0.5);
    let terms = LedgerTerms::new(PrivacyLoss::Zcdp { rho: 10.0 }, Neighbours::Replace, Protect::Row).unwrap();
    assert!(10.0 * terms.cost(&release, NoiseFamily::Gaussian).unwrap().fraction() >= lost);
}

//! What one server of a fleet can learn, whatever the other does, and the error that two have together.

mod common;

use common::*;
use geodp::owned::{Engine, Estimator, Plan, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Method, Misfit, Neighbours, PrivacyLoss,
    SecretShare, Server, ShareSum, Status,
};

const PERIOD: &[u8] = b"2026-03-01";
/// After a share's body; and after the words of a half.
const SHARE_CHECKSUM: usize = 8;
const HALF_CHECKSUM: usize = 32;
/// Server B's body.
const SEED: usize = 24;
/// The bytes of each value in the shares of a plan whose entries are short.
const WIDTH: usize = 7;

fn single(cells: u32, factor: Factor, method: Method) -> Plan {
    plan(&Workload::single(cells, factor).unwrap(), method, RHO)
}

fn report(plan: &Plan, counts: &[u64], device: u64) -> [Vec<u8>; 2] {
    tally(plan, counts).share(PERIOD, &device.to_le_bytes(), None, &mut entropy(device)).unwrap()
}

/// A server's saved sum of these shares.
fn sum<'s>(plan: &Plan, server: Server, shares: impl IntoIterator<Item = &'s Vec<u8>>) -> Vec<u8> {
    let strategy = plan.view().strategy();
    let mut memory = vec![0; strategy.share_sum_size()];
    let mut sum = ShareSum::new(strategy, server, PERIOD, 1, &mut memory).unwrap();
    shares.into_iter().for_each(|share| sum.add(&SecretShare::open(share).unwrap()).unwrap());
    sum.save().unwrap().to_vec()
}

fn half(plan: &Plan, sum: &[u8], loss: PrivacyLoss, seed: u64) -> Vec<u8> {
    let strategy = plan.view().strategy();
    let [mut memory, mut scratch, mut out] =
        [strategy.share_sum_size(), strategy.measure_scratch_size(), strategy.half_size()]
            .map(|size| vec![0; size]);
    let budget = Budget::new(loss).unwrap();
    let mut sum = ShareSum::open(strategy, sum, &mut memory).unwrap();
    sum.measure(budget, &MeasureOptions::default(), &mut entropy(seed), &mut scratch, &mut out)
        .unwrap()
        .to_vec()
}

/// The last `count` words of a half or of a saved sum.
fn words(file: &[u8], count: usize) -> Vec<u128> {
    let end = file.len() - HALF_CHECKSUM;
    file[end - 16 * count..end].as_chunks().0.iter().map(|word| u128::from_le_bytes(*word)).collect()
}

fn signed(value: u128) -> i128 {
    (value << (128 - 8 * WIDTH)) as i128 >> (128 - 8 * WIDTH)
}

/// Whether each byte of the bodies, and each byte less the one a value before, is spread evenly. Uniform bodies fail once in 10⁷.
fn looks_uniform(bodies: &[Vec<u8>]) -> bool {
    let is_even = |byte: &dyn Fn(&[u8]) -> u8| {
        let mut seen = [0.0f64; 256];
        bodies.iter().for_each(|body| seen[usize::from(byte(body))] += 1.0);
        let expected = bodies.len() as f64 / 256.0;
        seen.iter().map(|count| (count - expected).powi(2) / expected).sum::<f64>() < 420.0
    };
    (0..bodies[0].len()).all(|place| {
        is_even(&|body| body[place])
            && (place < WIDTH || is_even(&|body| body[place].wrapping_sub(body[place - WIDTH])))
    })
}

#[test]
fn one_share_alone_is_uniform_whatever_the_counts() {
    let plan = single(3, Factor::Prefix, Method::Gaussian);
    let body =
        |share: &[u8], length: usize| share[share.len() - SHARE_CHECKSUM - length..][..length].to_vec();
    for counts in [[0; 3], [1, 0, 255], [u64::MAX, 1 << 55, 1 << 31]] {
        let reports: Vec<_> = (0..4000).map(|device| report(&plan, &counts, device)).collect();
        let masked: Vec<_> = reports.iter().map(|[for_a, _]| body(for_a, 3 * WIDTH)).collect();
        assert!(looks_uniform(&masked));
        assert!(looks_uniform(&reports.iter().map(|[_, for_b]| body(for_b, SEED)).collect::<Vec<_>>()));

        // The broken twins: a mask that misses the top bit, and one that serves for two counts.
        let altered = |alter: fn(&mut [u8])| {
            let mut bodies = masked.clone();
            bodies.iter_mut().for_each(|body| alter(body));
            bodies
        };
        assert!(!looks_uniform(&altered(|body| body[WIDTH - 1] &= 0x7F)));
        assert!(!looks_uniform(&altered(|body| body.copy_within(..WIDTH, WIDTH))));
    }
}

#[test]
fn counts_change_nothing_but_the_masked_values() {
    let plan = single(3, Factor::Prefix, Method::Gaussian);
    let [[a, b], [other_a, other_b]] = [[0; 3], [5, u64::MAX, 9]].map(|counts| report(&plan, &counts, 1));
    let label = a.len() - SHARE_CHECKSUM - 3 * WIDTH;
    assert_eq!((b, a.len(), &a[..label]), (other_b, other_a.len(), &other_a[..label]));
}

/// The other server has left one device in the set. It knows its own share, adds no noise, and takes that share from the half.
fn seen_by_the_other(plan: &Plan, honest: Server, count: u64, loss: PrivacyLoss, seed: u64) -> f64 {
    let shares = report(plan, &[count], seed);
    let [own, other] = if honest == Server::A { [0, 1] } else { [1, 0] };
    let servers = [Server::A, Server::B];
    let known = words(&sum(plan, servers[other], [&shares[other]]), 1)[0];
    let noisy = words(&half(plan, &sum(plan, honest, [&shares[own]]), loss, !seed), 2);
    // Any bit beyond the modulus would be a carry, which compares the count with the known share.
    assert_eq!(noisy[1] >> (8 * WIDTH), 0);
    let gain = u128::from(noisy[0] as u64);
    signed(noisy[1].wrapping_add(gain * known)) as f64 / gain as f64
}

/// The least ε that fits how often a count of 1, and of 0, seems to be above 1.
fn epsilon_shown(plan: &Plan, honest: Server, spent: PrivacyLoss) -> f64 {
    let trials = 3000;
    let [without, with] = [0, 1].map(|count| {
        let seeds = count * trials..(count + 1) * trials;
        seeds.filter(|&seed| seen_by_the_other(plan, honest, count, spent, seed) > 1.0).count() as f64
    });
    (with / without).ln()
}

#[test]
fn one_honest_server_keeps_the_guarantee_for_a_lone_device() {
    let plan = single(1, Factor::Identity, Method::Laplace);
    for honest in [Server::A, Server::B] {
        // Its standard error is 0.043.
        let shown = epsilon_shown(&plan, honest, PURE);
        assert!((0.8..1.2).contains(&shown), "{shown}");
        // The broken twin: each server adds only its part of a central release's variance.
        assert!(epsilon_shown(&plan, honest, PrivacyLoss::Pure { epsilon: 2f64.sqrt() }) > 1.2);
    }
}

#[test]
fn a_half_is_a_whole_measurement_to_a_server_that_adds_no_noise() {
    let cells = 6;
    for (method, loss) in [(Method::Gaussian, RHO), (Method::Laplace, PURE)] {
        let plan = single(cells as u32, Factor::Prefix, method);
        let strategy = plan.view().strategy();
        let blocks: Vec<_> =
            strategy.inspect(loss, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap().collect();
        let rows: Vec<usize> = blocks
            .into_iter()
            .map(|block| block.unwrap().factors().map(|factor| factor.rows).product())
            .collect();
        let length = rows.len() + rows.iter().sum::<usize>();
        // With the same masks and noise, one more record moves the half by a shift, which the scales must hide.
        let used = |records: u64, cell: usize| {
            let [without, with] = [0, records].map(|more| {
                let counts: Vec<u64> = (0..cells).map(|other| 40 + u64::from(other == cell) * more).collect();
                let shares = [report(&plan, &counts, 1), report(&plan, &[3; 6], 2)].map(|[for_a, _]| for_a);
                words(&half(&plan, &sum(&plan, Server::A, &shares), loss, 3), length)
            });
            let mut pairs = with.into_iter().zip(without);
            let of_block = |&rows: &usize| {
                let scale = (pairs.next().unwrap().0 >> 64) as f64;
                let shifts =
                    pairs.by_ref().take(rows).map(|(a, b)| signed(a.wrapping_sub(b)).abs() as f64 / scale);
                shifts.map(|shift| if loss == RHO { shift * shift } else { shift }).sum::<f64>()
            };
            rows.iter().map(of_block).sum::<f64>()
        };
        let most = |records| (0..cells).map(|cell| used(records, cell)).fold(0.0, f64::max);
        assert!((0.999..=1.0).contains(&most(1)), "{}", most(1));
        // The broken twin: a report that is summed twice.
        assert!(most(2) > 1.0);
    }
}

#[test]
fn servers_with_different_budgets_state_the_weaker_and_add_their_variances() {
    let plan = single(4, Factor::Prefix, Method::Gaussian);
    let reports: Vec<_> = (0..50).map(|device| report(&plan, &[device, 0, 7, 1 << 20], device)).collect();
    let sums = [Server::A, Server::B]
        .map(|server| sum(&plan, server, reports.iter().map(|both| &both[server as usize])));
    let weaker = PrivacyLoss::Zcdp { rho: 2.0 };
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator.add_halves(&half(&plan, &sums[1], weaker, 1), &half(&plan, &sums[0], RHO, 2)).unwrap();
    let release = estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap();
    assert_eq!(release.report.guarantee.loss, weaker);
    let stated: f64 = release.std_errors.iter().map(|error| error * error).sum();
    assert!((stated / accuracy(&plan, RHO).total_variance - 1.25).abs() < 1e-3);
    let truth = [1225.0, 1225.0, 1575.0, 1575.0 + 50.0 * f64::from(1 << 20)];
    assert!(
        (0..4).all(|query| (release.answers[query] - truth[query]).abs() < 5.0 * release.std_errors[query])
    );
}

#[test]
fn halves_whose_masks_would_not_cancel_are_refused() {
    let [plan, other_plan] =
        [Factor::Prefix, Factor::Identity].map(|factor| single(2, factor, Method::Gaussian));
    let of = |plan: &Plan, server: Server, devices: &[u64]| {
        let shares: Vec<_> =
            devices.iter().map(|&device| report(plan, &[1, 2], device)[server as usize].clone()).collect();
        half(plan, &sum(plan, server, &shares), RHO, 1)
    };
    let a = of(&plan, Server::A, &[1, 2]);
    let mut estimator = Estimator::new(plan.view()).unwrap();
    let central =
        tally(&plan, &[1, 2]).measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(1));
    let others = [
        of(&plan, Server::B, &[1]),
        of(&plan, Server::B, &[1, 3]),
        of(&other_plan, Server::B, &[1, 2]),
        a.clone(),
        central.unwrap(),
    ];
    for other in others {
        assert_eq!(estimator.add_halves(&a, &other).unwrap_err().status(), Status::Mismatch);
    }
    assert_eq!(estimator.add(&a).unwrap_err().status(), Status::Mismatch);
    estimator.add_halves(&a, &of(&plan, Server::B, &[2, 1])).unwrap();
}

#[test]
fn a_sum_takes_only_its_own_shares_and_is_measured_once() {
    let [plan, other_plan] =
        [Factor::Prefix, Factor::Identity].map(|factor| single(2, factor, Method::Gaussian));
    let strategy = plan.view().strategy();
    let [mut memory, mut scratch, mut out] =
        [strategy.share_sum_size(), strategy.measure_scratch_size(), strategy.half_size()]
            .map(|size| vec![0; size]);
    let mut own = ShareSum::new(strategy, Server::A, PERIOD, 1, &mut memory).unwrap();
    let [for_a, for_b] = report(&plan, &[1, 2], 1);
    let [later, _] = tally(&plan, &[1, 2]).share(b"later", b"1", None, &mut entropy(1)).unwrap();
    let mut two_records = geodp::owned::Tally::new(strategy, Contributions::assumed(2).unwrap()).unwrap();
    let [over_limit, _] = two_records.share(PERIOD, b"1", None, &mut entropy(1)).unwrap();
    let [of_other_plan, _] = report(&other_plan, &[1, 2], 1);
    for (bytes, misfit) in [
        (for_b, Misfit::OtherServer),
        (later, Misfit::OtherPeriod),
        (over_limit, Misfit::OverLimit),
        (of_other_plan, Misfit::OtherPlan),
    ] {
        let share = SecretShare::open(&bytes).unwrap();
        assert!(own.misfit(&share) == Some(misfit) && own.add(&share).is_err());
    }
    own.add(&SecretShare::open(&for_a).unwrap()).unwrap();
    assert_eq!(own.save().unwrap(), sum(&plan, Server::A, [&for_a]));

    let options = MeasureOptions::default();
    let budget = || Budget::new(RHO).unwrap();
    assert!(own.measure(budget(), &options, &mut Broken(&[0]), &mut scratch, &mut out).is_err());
    assert!(out.iter().all(|&byte| byte == 0));
    own.measure(budget(), &options, &mut entropy(1), &mut scratch, &mut out).unwrap();
    assert!(
        own.measure(budget(), &options, &mut entropy(2), &mut scratch, &mut out).is_err()
            && own.save().is_err()
    );
}

#[test]
fn a_failed_sharing_keeps_the_counts_and_a_good_one_consumes_them() {
    let plan = single(2, Factor::Prefix, Method::Gaussian);
    let mut counts = tally(&plan, &[1, 2]);
    let tag = 1u64.to_le_bytes();
    assert!(
        Broken::ALL.iter().all(|pattern| counts.share(PERIOD, &tag, None, &mut Broken(pattern)).is_err())
    );
    for (period, tag) in [(&b""[..], &tag[..]), (&[0; 33], &tag), (PERIOD, b""), (PERIOD, &[0; 33])] {
        assert_eq!(
            counts.share(period, tag, None, &mut entropy(1)).unwrap_err().status(),
            Status::InvalidArgument
        );
    }
    assert_eq!(counts.share(PERIOD, &tag, None, &mut entropy(1)).unwrap(), report(&plan, &[1, 2], 1));
    assert!(counts.share(PERIOD, &tag, None, &mut entropy(2)).is_err());
}

//! Prepared plans and narrow tallies, against what a host makes of the same events.

mod common;

use common::*;
use geodp::owned::{Plan, Tally, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Budget, Contributions, Device, Factor, MeasureOptions, Measurement, Method, Neighbours, PrepareOptions,
    PrivacyLoss, Span, Status,
};
use sha2::{Digest, Sha256};

/// Noise so slight that one more event always shows in the frame.
const SHARP: PrivacyLoss = PrivacyLoss::Zcdp { rho: 1e6 };

fn cdf(cells: u32) -> Plan {
    plan(&Workload::single(cells, Factor::Prefix).unwrap(), Method::Gaussian, RHO)
}

/// A reading is its bin, and any other is skipped.
fn plain(bins: u32) -> Vec<Span> {
    vec![Span::skipped(i32::MIN), Span::even(0, 0, 1), Span::skipped(bins as i32)]
}

fn prepare_with(plan: &Plan, loss: PrivacyLoss, options: &PrepareOptions) -> geodp::Result<Vec<u8>> {
    let strategy = plan.view().strategy();
    let mut out = vec![0; strategy.prepared_size(options)];
    strategy.prepare(loss, options, &mut out).map(<[u8]>::to_vec)
}

fn prepare(
    plan: &Plan,
    loss: PrivacyLoss,
    contributions: Contributions,
    max_records: Option<u64>,
) -> Vec<u8> {
    let spans: Vec<_> = plan.view().strategy().axis_sizes().map(plain).collect();
    let readings: Vec<_> = spans.iter().map(Vec::as_slice).collect();
    let mut options = PrepareOptions::default();
    options.contributions = contributions;
    options.max_records = max_records;
    options.readings = &readings;
    prepare_with(plan, loss, &options).unwrap()
}

fn measure(device: &mut Device, prepared: &[u8]) -> geodp::Result<Vec<u8>> {
    device
        .measure(b"tag", &mut entropy(1), &mut vec![0xa5; Device::measure_size(prepared)])
        .map(<[u8]>::to_vec)
}

fn device_frame<'e>(prepared: &[u8], events: impl IntoIterator<Item = &'e [i32]>) -> Vec<u8> {
    let mut memory = vec![0xa5; Device::tally_size(prepared)];
    let mut device = Device::new(prepared, &mut memory).unwrap();
    events.into_iter().for_each(|readings| device.add(readings).unwrap());
    measure(&mut device, prepared).unwrap()
}

fn host_frame(plan: &Plan, loss: PrivacyLoss, contributions: Contributions, histogram: &[u64]) -> Vec<u8> {
    let strategy = plan.view().strategy();
    let mut tally = Tally::new(strategy, contributions).unwrap();
    tally.add_counts(histogram).unwrap();
    let mut options = MeasureOptions::default();
    options.timing_safe = true;
    options.tag = b"tag";
    let whole = tally.measure(Budget::new(loss).unwrap(), &options, &mut entropy(1)).unwrap();
    Measurement::open(&whole).unwrap().pack(strategy, &mut vec![0; whole.len()]).unwrap().to_vec()
}

#[test]
fn a_device_sends_the_hosts_frame_for_every_kind_of_plan() {
    let product =
        Workload::new(&[4, 3, 2], &[Term::new([(0, Factor::Prefix), (2, Factor::Ranges)])]).unwrap();
    let workloads = [
        Workload::single(9, Factor::Ranges).unwrap(),
        Workload::single(5, Factor::Total).unwrap(),
        Workload::single(4100, Factor::Prefix).unwrap(),
        marginals(&[2, 3, 4], 0..=2),
        product,
    ];
    for (workload, method) in
        workloads.iter().flat_map(|one| [(one, Method::Gaussian), (one, Method::Laplace)])
    {
        let plan = plan(workload, method, APPROXIMATE);
        let sizes: Vec<u32> = plan.view().strategy().axis_sizes().collect();
        let mut random = entropy(2);
        let mut histogram = vec![0; sizes.iter().product::<u32>() as usize];
        // Some readings are one past the last bin, so that their events are skipped in every table.
        let events: Vec<Vec<i32>> = (0..200)
            .map(|_| sizes.iter().map(|size| (random.next_u32() % (size + 1)) as i32).collect())
            .collect();
        for event in
            events.iter().filter(|event| event.iter().zip(&sizes).all(|(&bin, &size)| bin < size as i32))
        {
            histogram[event
                .iter()
                .zip(&sizes)
                .fold(0, |cell, (&bin, &size)| cell * size as usize + bin as usize)] += 1;
        }
        for (loss, max_records) in [(APPROXIMATE, Some(255)), (SHARP, Some(256)), (SHARP, None)] {
            let prepared = prepare(&plan, loss, Contributions::ONE_RECORD, max_records);
            let frame = device_frame(&prepared, events.iter().map(Vec::as_slice));
            assert_eq!(
                frame,
                host_frame(&plan, loss, Contributions::ONE_RECORD, &histogram),
                "{sizes:?} {method:?}"
            );
        }
    }
}

#[test]
fn each_count_saturates_alone() {
    let plan = cdf(3);
    for (max_records, full) in [(1, 255), (255, 255), (256, 65_535)] {
        let prepared = prepare(&plan, SHARP, Contributions::ONE_RECORD, Some(max_records));
        let events = [vec![&[1][..]; 70_000], vec![&[0], &[2], &[2]]].concat();
        let host = |middle| host_frame(&plan, SHARP, Contributions::ONE_RECORD, &[1, middle, 2]);
        assert_eq!(device_frame(&prepared, events), host(full));
        assert_ne!(host(full), host(full - 1));
    }
}

fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    let end = bytes.len() - 32;
    let checksum = Sha256::digest(&bytes[..end]);
    bytes[end..].copy_from_slice(&checksum);
    bytes
}

#[test]
fn a_count_of_four_bytes_saturates_too() {
    let plan = cdf(2);
    let prepared = prepare(&plan, SHARP, Contributions::ONE_RECORD, None);
    let mut saved =
        Device::new(&prepared, &mut vec![0; Device::tally_size(&prepared)]).unwrap().save().unwrap().to_vec();
    saved[32..36].copy_from_slice(&(i32::MAX - 1).to_le_bytes());
    let mut memory = sealed(saved);
    let mut device = Device::resume(&prepared, &mut memory).unwrap();
    (0..3).for_each(|_| device.add(&[0]).unwrap());
    let host = host_frame(&plan, SHARP, Contributions::ONE_RECORD, &[i32::MAX as u64, 0]);
    assert_eq!(measure(&mut device, &prepared).unwrap(), host);
}

#[test]
fn only_one_persons_device_limits_its_events_and_a_reset_does_not_renew_the_limit() {
    let plan = cdf(3);
    for (limit, kept) in [(Contributions::enforced(4), [2, 2, 0]), (Contributions::assumed(4), [2, 2, 2])] {
        let limit = limit.unwrap();
        let prepared = prepare(&plan, SHARP, limit, None);
        let mut memory = vec![0; Device::tally_size(&prepared)];
        let mut saved = Device::new(&prepared, &mut memory).unwrap().save().unwrap().to_vec();
        for reading in [0, 7, 0, Device::NO_READING, 1, 1, 2, 2] {
            memory.copy_from_slice(&saved);
            let mut device = Device::resume(&prepared, &mut memory).unwrap();
            device.add(&[reading]).unwrap();
            saved = device.save().unwrap().to_vec();
        }
        let frame = measure(&mut Device::resume(&prepared, &mut saved).unwrap(), &prepared).unwrap();
        assert_eq!(frame, host_frame(&plan, SHARP, limit, &kept));
    }
}

#[test]
fn readings_fall_in_their_spans_to_the_ends_of_the_integers() {
    let plan = cdf(6);
    let spans = [
        Span::one_bin(i32::MIN, 5),
        Span::one_bin(i32::MIN + 1, 0),
        Span::even(-10, 1, 10),
        Span::skipped(15),
        Span::one_bin(i32::MAX, 4),
    ];
    let readings = [&spans[..]];
    let mut options = PrepareOptions::default();
    options.readings = &readings;
    let prepared = prepare_with(&plan, SHARP, &options).unwrap();
    let bins =
        [(i32::MIN, 5), (i32::MIN + 1, 0), (-11, 0), (-10, 1), (-1, 1), (0, 2), (14, 3), (i32::MAX, 4)];
    for (reading, bin) in bins.into_iter().chain([(15, 6), (i32::MAX - 1, 6)]) {
        let histogram: Vec<u64> = (0..6).map(|cell| (cell == bin).into()).collect();
        let host = host_frame(&plan, SHARP, Contributions::ONE_RECORD, &histogram);
        assert_eq!(device_frame(&prepared, [&[reading][..]]), host, "{reading}");
    }
}

#[test]
fn preparing_refuses_bad_spans_and_noise_that_is_not_timing_safe() {
    let refusal = |plan: &Plan, loss, readings: &[&[Span]]| {
        let mut options = PrepareOptions::default();
        options.readings = readings;
        prepare_with(plan, loss, &options).err().map(|error| error.status())
    };
    let lowest = Span::skipped(i32::MIN);
    let bad: [&[Span]; 6] = [
        &[],
        &[Span::one_bin(0, 0)],
        &[lowest, lowest],
        &[Span::one_bin(i32::MIN, 4)],
        &[lowest, Span::even(0, 0, 10), Span::skipped(41)],
        &[Span::even(i32::MIN, 2, 1)],
    ];
    for spans in bad {
        assert_eq!(refusal(&cdf(4), RHO, &[spans]), Some(Status::InvalidArgument), "{spans:?}");
    }
    let good = plain(4);
    assert_eq!(refusal(&cdf(4), RHO, &[&good]), None);
    assert_eq!(refusal(&cdf(4), RHO, &[&good, &good]), Some(Status::InvalidArgument));
    assert_eq!(refusal(&cdf(4), PURE, &[&good]), Some(Status::InvalidBudget));
    let k_norm = k_norm_plan();
    assert_eq!(refusal(&k_norm, PURE, &[&plain(8)]), Some(Status::Unsupported));
}

#[test]
fn a_device_refuses_what_is_damaged_foreign_or_too_small_and_measures_once() {
    let plan = cdf(4);
    let prepared = prepare(&plan, RHO, Contributions::ONE_RECORD, Some(9));
    let mut memory = vec![0; Device::tally_size(&prepared)];
    let status = |opened: geodp::Result<Device>| opened.err().map(|error| error.status());
    assert_eq!(status(Device::new(&prepared, &mut memory[1..])), Some(Status::BufferTooSmall));
    assert_eq!(status(Device::new(plan.view().as_bytes(), &mut memory)), Some(Status::Damaged));
    for place in 0..prepared.len() {
        let mut altered = prepared.clone();
        altered[place] ^= 0x10;
        assert!(
            Device::new(&altered, &mut memory).is_err()
                && Device::new(&prepared[..place], &mut memory).is_err()
        );
    }

    let mut device = Device::new(&prepared, &mut memory).unwrap();
    device.add(&[1]).unwrap();
    assert!(device.add(&[]).is_err() && device.add(&[1, 1]).is_err());
    let saved = device.save().unwrap().to_vec();
    for place in 0..saved.len() {
        let mut altered = saved.clone();
        altered[place] ^= 1;
        assert!(Device::resume(&prepared, &mut altered).is_err() && altered.iter().all(|&byte| byte == 0));
    }
    // The same plan at another budget may have another limit.
    let other = prepare(&plan, SHARP, Contributions::ONE_RECORD, Some(9));
    assert_eq!(status(Device::resume(&other, &mut saved.clone())), Some(Status::Mismatch));
    let [shorter, longer] = [2, 9].map(|cells| prepare(&cdf(cells), RHO, Contributions::ONE_RECORD, Some(9)));
    for other in [&shorter, &longer, &prepared[1..]] {
        let mut refused = saved.clone();
        assert!(Device::resume(other, &mut refused).is_err() && refused.iter().all(|&byte| byte == 0));
    }

    let mut out = vec![0; Device::measure_size(&prepared)];
    assert!(device.measure(&[0; 33], &mut entropy(1), &mut out).is_err());
    assert!(device.measure(b"", &mut entropy(1), &mut out[1..]).is_err());
    for pattern in Broken::ALL {
        assert_eq!(
            device.measure(b"", &mut Broken(pattern), &mut out).unwrap_err().status(),
            Status::Entropy
        );
        assert!(out.iter().all(|&byte| byte == 0));
    }
    assert_eq!(measure(&mut device, &prepared).unwrap(), device_frame(&prepared, [&[1][..]]));
    assert!(measure(&mut device, &prepared).is_err() && device.add(&[1]).is_err() && device.save().is_err());
    drop(device);
    assert!(memory.iter().all(|&byte| byte == 0));
}

/// Such a plan is trusted, so it may break the guarantee, but not the program.
#[test]
fn no_prepared_plan_that_is_altered_and_sealed_again_causes_a_panic() {
    let plans = [cdf(3), plan(&marginals(&[2, 3], 0..=2), Method::Gaussian, RHO)];
    let mut measured = 0;
    for plan in &plans {
        let prepared = prepare(plan, RHO, Contributions::enforced(3).unwrap(), None);
        let readings = vec![1; plan.view().strategy().axis_sizes().count()];
        for (place, value) in
            (20..prepared.len() - 32).flat_map(|place| [0, 1, 3, 0x80, 0xff].map(|value| (place, value)))
        {
            let mut altered = prepared.clone();
            altered[place] = value;
            let altered = sealed(altered);
            if let Ok(mut device) = Device::new(&altered, &mut [0; 512]) {
                let _ = device.add(&readings);
                measured += usize::from(device.measure(b"", &mut entropy(1), &mut [0; 2048]).is_ok());
            }
        }
    }
    assert!(measured > 1000);
}

#[test]
fn delta_pays_for_the_distance_from_exact_noise_or_the_budget_is_refused() {
    let plan = cdf(63);
    let strategy = plan.view().strategy();
    let mut options = MeasureOptions::default();
    options.timing_safe = true;
    let promise = |loss| strategy.guarantee(loss, &options, Contributions::ONE_RECORD);
    let distance = 64.0 * 2f64.powi(-100);
    assert_eq!(
        promise(RHO).map(|promise| (promise.distance, promise.calibrated_loss())),
        Ok((distance, Ok(RHO)))
    );

    let cost = (1.0 + 2f64.exp()) * distance;
    let at = |delta| PrivacyLoss::Approximate { epsilon: 2.0, delta };
    assert_eq!(promise(at(cost)).unwrap_err().status(), Status::InvalidBudget);
    assert!(promise(PrivacyLoss::Approximate { epsilon: 1000.0, delta: 0.5 }).is_err());
    let Ok(PrivacyLoss::Approximate { delta: left, .. }) =
        promise(at(1.01 * cost)).unwrap().calibrated_loss()
    else {
        panic!("the kind of budget changed")
    };
    assert!(left < 0.01 * cost && left > 0.009_999 * cost);

    // The measurement has the noise of what is left, and says what was spent.
    let whole = tally(&plan, &[0; 63])
        .measure(Budget::new(at(1.01 * cost)).unwrap(), &options, &mut entropy(1))
        .unwrap();
    assert_eq!(Measurement::open(&whole).map(|opened| opened.guarantee()), promise(at(1.01 * cost)));
    let scale = |delta| {
        let mut blocks =
            strategy.inspect(at(delta), Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap();
        blocks.next().unwrap().unwrap().scale
    };
    let used = u64::from_le_bytes(whole[Measurement::size(0, 0) - 32 + 8..][..8].try_into().unwrap());
    assert!(used == scale(left) && used > scale(1.01 * cost));
}

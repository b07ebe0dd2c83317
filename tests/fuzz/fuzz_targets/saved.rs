//! Plans, prepared plans, tallies, measurements and workloads. Each is sealed again first, so that changes get past the checksum.
#![no_main]

use geodp::owned::{Engine, Estimator, Tally};
use geodp::{
    Budget, Contributions, Device, EstimateOptions, MeasureOptions, Measurement, Neighbours, OsEntropy, Plan,
    PrivacyLoss, Projection, Strategy,
};
use sha2::{Digest, Sha256};

fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    if bytes.len() >= 52 {
        let length = bytes.len();
        bytes[12..20].copy_from_slice(&(length as u64).to_le_bytes());
        let checksum = Sha256::digest(&bytes[..length - 32]);
        bytes[length - 32..].copy_from_slice(&checksum);
    }
    bytes
}

/// Changes one byte. The input's own checksum, which sealing ignores, says which.
fn altered(bytes: &[u8], choice: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let place = usize::from(choice[0]) % bytes.len();
    bytes[place] ^= choice[1];
    sealed(bytes)
}

fn exercise(input: &[u8]) -> geodp::Result<()> {
    let _ = geodp::Workload::open(input);
    let bytes = sealed(input.to_vec());
    if let Ok(mut device) = Device::new(&bytes, &mut [0; 1024]) {
        // The input's own checksum gives the readings. Only the right number of them is counted.
        let readings = input[input.len() - 16..].as_chunks().0.iter().map(|bytes| i32::from_le_bytes(*bytes));
        for axes in 1..=4 {
            let _ = device.add(&readings.clone().take(axes).collect::<Vec<_>>());
        }
        device.measure(b"", &mut OsEntropy, &mut [0; 4096])?;
    }
    let strategy = Strategy::open(&bytes)?;
    let (budget, choices) = (Budget::zcdp(0.5)?, &input[input.len() - 8..]);
    let mut slow =
        strategy.tally_size().max(strategy.measurement_size()).max(strategy.measure_scratch_size()) > 1 << 14;
    for block in strategy.inspect(budget.loss(), Neighbours::Replace, Contributions::ONE_RECORD)? {
        let block = block?;
        assert!(block.factors().count() > 0);
        // A hostile facet may reject nearly every draw. That costs time, which is allowed.
        block.visit_facets(|_, _| slow = true)?;
    }
    let plan = Plan::open(&bytes);
    if slow {
        return Ok(());
    }
    let mut tally = Tally::new(&strategy, Contributions::ONE_RECORD)?;
    tally.add(&strategy.axis_sizes().map(|size| size - 1).collect::<Vec<_>>(), u64::MAX)?;
    let _ = Tally::open(&strategy, &altered(tally.save()?, choices));
    let measurement = tally.measure(budget, &MeasureOptions::default(), &mut OsEntropy)?;

    let (plan, mut options) = (plan?, EstimateOptions::default());
    options.projection = Projection::ALL[usize::from(choices[4]) % Projection::ALL.len()];
    (options.max_records, options.max_iterations) = (choices[5].checked_sub(1).map(u64::from), Some(20));
    options.total = (choices[4] >= 128).then_some(u64::from(choices[5] / 2));
    if plan.estimate_size(&options, Engine::default().backend)? < 1 << 24
        && plan.workload().queries() < 1 << 14
    {
        let mut estimator = Estimator::new(&plan)?;
        estimator.add(&altered(&measurement, &choices[2..])).or_else(|_| estimator.add(&measurement))?;
        let mut frame = Measurement::open(&measurement)?.pack(&strategy, &mut measurement.clone())?.to_vec();
        let place = usize::from(choices[6]) % frame.len();
        frame[place] ^= choices[7];
        let added = estimator.add_packed(&frame, PrivacyLoss::Zcdp { rho: 0.5 }, Neighbours::AddRemove, 1);
        assert_eq!(added.is_ok(), choices[7] == 0);
        estimator.estimate(&options, false, &Engine::default())?;
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = exercise(input);
});

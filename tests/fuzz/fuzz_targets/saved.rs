//! Plans, prepared plans, tallies, measurements, streams' states and workloads. Each is sealed again first, so that changes get
//! past the checksum.
#![no_main]

use geodp::owned::{Engine, Estimator, Stream, Tally};
use geodp::{
    Budget, Contributions, Device, DeviceStream, EstimateOptions, MeasureOptions, Measurement, Neighbours,
    OsEntropy, Packed, Plan, PrivacyLoss, Projection, Screen, Strategy, StreamFacts,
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

/// Each has a saved state among the first inputs.
const STREAMS: [&[u8]; 2] = [
    include_bytes!("../../compatibility/v1/buffers.stream"),
    include_bytes!("../../compatibility/v1/paths.stream"),
];

/// The next output of a saved state.
fn step(strategy: &Strategy, state: Vec<u8>) -> geodp::Result<Vec<u8>> {
    let facts = StreamFacts::of(&state)?;
    let mut stream = Stream::resume(strategy, state)?;
    assert_eq!(stream.view().facts(), facts);
    let _ = stream.output(b"");
    stream.step(&mut Tally::new(strategy, Contributions::ONE_RECORD)?, &mut OsEntropy)?;
    let output = stream.output(b"")?;
    assert_eq!(Measurement::open(&output)?.step(), Some(facts.steps_taken + 1));
    Ok(output)
}

/// Takes a step of a stream's plan, and where it can, another from an altered state.
fn stream_output(strategy: &Strategy, tally: &mut Tally, choices: &[u8]) -> geodp::Result<Vec<u8>> {
    let measuring = MeasureOptions::default();
    let mut stream = Stream::start(strategy, Budget::zcdp(0.5)?, &measuring, Contributions::ONE_RECORD)?;
    stream.step(tally, &mut OsEntropy)?;
    step(strategy, altered(stream.save()?, choices)).or_else(|_| stream.output(b""))
}

/// A device's state of it is among the first inputs.
const PREPARED_STREAM: &[u8] = include_bytes!("../../compatibility/v1/count.prepared-stream");

fn device_steps(mut stream: DeviceStream) -> geodp::Result<()> {
    for axes in 1..=3 {
        let _ = stream.add(&[1; 3][..axes]);
        stream.step(stream.steps_taken().wrapping_add(1), &mut OsEntropy, &mut [0; 4096])?;
        let _ = stream.total(0);
        stream.output(b"", &mut [0; 4096])?;
    }
    Ok(())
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
    let _ = DeviceStream::start(&bytes, &mut [0; 4096]).and_then(device_steps);
    let _ = DeviceStream::resume(PREPARED_STREAM, &mut bytes.clone()).and_then(device_steps);
    if StreamFacts::of(&bytes).is_ok() {
        for plan in STREAMS {
            let _ = step(&Strategy::open(plan)?, bytes.clone());
        }
    }
    let strategy = Strategy::open(&bytes)?;
    let is_stream = strategy.timeline()?.is_some();
    let (budget, choices) = (Budget::zcdp(0.5)?, &input[input.len() - 8..]);
    let mut slow =
        strategy.tally_size().max(strategy.measurement_size()).max(strategy.measure_scratch_size()) > 1 << 14;
    slow |= is_stream && strategy.stream_size()? > 1 << 16;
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
    let measurement = match is_stream {
        true => stream_output(&strategy, &mut tally, &choices[6..])?,
        false => tally.measure(budget, &MeasureOptions::default(), &mut OsEntropy)?,
    };

    let (plan, mut options) = (plan?, EstimateOptions::default());
    options.projection = Projection::ALL[usize::from(choices[4]) % Projection::ALL.len()];
    (options.max_records, options.max_iterations) = (choices[5].checked_sub(1).map(u64::from), Some(20));
    options.total = (choices[4] >= 128).then_some(u64::from(choices[5] / 2));
    if plan.estimate_size(&options, Engine::default().backend)? < 1 << 24
        && plan.workload().queries() < 1 << 14
    {
        let mut estimator = Estimator::new(&plan)?;
        let screen = Screen::new(PrivacyLoss::Zcdp { rho: 0.5 });
        let _ = estimator.screen(&altered(&measurement, &choices[2..]), &screen);
        estimator.add(&altered(&measurement, &choices[2..])).or_else(|_| estimator.add(&measurement))?;
        if is_stream {
            return estimator.estimate(&options, false, &Engine::default()).map(drop);
        }
        let mut frame = Measurement::open(&measurement)?.pack(&strategy, &mut measurement.clone())?.to_vec();
        let place = usize::from(choices[6]) % frame.len();
        frame[place] ^= choices[7];
        let length = Packed::length(&frame, &strategy);
        assert!(choices[7] != 0 || length == Ok(frame.len()));
        assert!(choices[7] == 0 || estimator.screen(&frame, &screen).is_err());
        let added =
            estimator.add_packed(&frame, screen.loss, Neighbours::AddRemove, Contributions::ONE_RECORD);
        assert_eq!(added.is_ok(), choices[7] == 0);
        estimator.estimate(&options, false, &Engine::default())?;
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = exercise(input);
});

//! What a server reads: shares in bulk, sums, lists and halves. The first byte picks which, and the rest changes a sound one.
#![no_main]

use std::sync::LazyLock;

use geodp::SecretShare;
use geodp_host::{Dataset, Options, Plan, Report, Result, ServerSum};
use sha2::{Digest, Sha256};

struct Sound {
    plan: Plan,
    options: Options,
    /// For server A, from two devices.
    shares: [Vec<u8>; 2],
    sum: Report,
    halves: [Report; 2],
}

static SOUND: LazyLock<Sound> = LazyLock::new(|| {
    let options = Options::new("--rho 1 --period may --threads 1").unwrap();
    let plan = Plan::new("prefix:3", &options).unwrap();
    let reports = [(); 2].map(|()| {
        let data = Dataset::new(&plan, &options).unwrap();
        data.set_counts(vec![1, 2, 3], &[3], &[]).unwrap();
        data.share(&options).unwrap()
    });
    let sum_of = |server| {
        let mut sum = ServerSum::new(&plan, &options).unwrap();
        sum.add_shares(reports[0].part(server).unwrap()).map(|()| sum).unwrap()
    };
    Sound {
        shares: reports.each_ref().map(|report| report.part("a").unwrap().to_vec()),
        sum: sum_of("a").save(&options).unwrap(),
        halves: ["a", "b"].map(|server| sum_of(server).measure(&options).unwrap()),
        plan,
        options,
    }
});

/// Each three bytes of `changes` give a place and what to flip there. The checksum is then made again.
fn altered(sound: &[u8], changes: &[u8], checksum: usize) -> Vec<u8> {
    let mut bytes = sound[..sound.len() - checksum].to_vec();
    for &[low, high, flip] in changes.as_chunks().0 {
        bytes[usize::from(u16::from_le_bytes([low, high])) % (sound.len() - checksum)] ^= flip;
    }
    let hash = Sha256::digest(&bytes);
    [&bytes, &hash[..checksum]].concat()
}

fn exercise(kind: u8, input: &[u8]) -> Result<()> {
    let Sound { plan, options, shares, sum: saved, halves } = &*SOUND;
    let mut settings = Options::new("--period may --server a")?;
    if kind == b'l' {
        settings = Options::new("--period may --only list")?;
        settings.set_file("list", input);
    }
    let mut sum = ServerSum::new(plan, &settings)?;
    match kind {
        b'l' => sum.add_shares(&shares[0])?,
        b'u' => sum.add_sum(&altered(saved.saved(), input, 32))?,
        b'h' => {
            return plan
                .estimate([&altered(halves[0].saved(), input, 32), halves[1].saved()], options)
                .map(drop);
        }
        _ => {
            let before = if kind == b's' { altered(&shares[0], input, 8) } else { input.to_vec() };
            sum.add_shares(&[&before[..], &shares[1]].concat()).unwrap();
            // Whatever came before it, the sound share's device is there once.
            let tag = [SecretShare::open(&shares[1])?.tag(), b" "].concat();
            let report = sum.save(options).unwrap();
            let lines = report.part("list").unwrap().split(|&byte| byte == b'\n');
            assert_eq!(lines.filter(|line| line.starts_with(&tag)).count(), 1);
        }
    }
    ServerSum::new(plan, options)?.add_sum(sum.save(options)?.saved()).unwrap();
    sum.measure(options).map(drop)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = input.split_first().map(|(kind, rest)| exercise(*kind, rest));
});

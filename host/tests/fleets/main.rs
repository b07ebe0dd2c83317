//! Two servers and a fleet, through the library.

mod accuracy;
mod agreement;
mod reading;
mod sealed;

use geodp::owned::Tally;
use geodp::{Contributions, OsEntropy, ServerKeys, Strategy};
use geodp_host::{Options, Plan, Report, Result, ServerSum};
use serde_json::Value;
use sha2::{Digest, Sha256};

const PERIOD: &str = "2026-05-01";
/// So large a budget that answers can be rounded to the true ones.
const EXACT: &str = "--rho 1e9";

fn options(words: &str) -> Options {
    Options::new(words).unwrap()
}

fn json(report: &Report) -> Value {
    let mut text = Vec::new();
    report.write_json(&mut text).unwrap();
    serde_json::from_slice(&text).unwrap()
}

fn answers(report: &Report) -> Vec<f64> {
    serde_json::from_value(json(report)["answers"].take()).unwrap()
}

struct Fleet {
    plan: Plan,
}

impl Fleet {
    fn new(workload: &str) -> Self {
        Self { plan: Plan::new(workload, &options("--rho 0.5")).unwrap() }
    }

    /// A device with one record in `cell`, as firmware would share it.
    fn share(&self, tag: &str, cell: u32) -> [Vec<u8>; 2] {
        self.devices(PERIOD, None)(tag.as_bytes(), cell)
    }

    fn devices<'a>(
        &'a self,
        period: &'a str,
        keys: Option<&'a ServerKeys>,
    ) -> impl Fn(&[u8], u32) -> [Vec<u8>; 2] + 'a {
        let strategy = Strategy::open(self.plan.as_bytes()).unwrap();
        move |tag, cell| {
            let mut tally = Tally::new(&strategy, Contributions::ONE_RECORD).unwrap();
            tally.add(&[cell], 1).unwrap();
            tally.share(period.as_bytes(), tag, keys, &mut OsEntropy).unwrap()
        }
    }

    fn sum(&self, shares: &[u8], settings: &Options) -> Result<Report> {
        let mut sum = ServerSum::new(&self.plan, settings)?;
        sum.add_shares(shares)?;
        sum.save(settings)
    }

    /// Each server lists what it holds, and then sums again what the other has listed.
    fn agree(&self, inboxes: &[Vec<u8>; 2]) -> [Report; 2] {
        let lists = inboxes.each_ref().map(|inbox| self.sum(inbox, &in_period("")).unwrap());
        [0, 1].map(|own| self.sum(&inboxes[own], &only(lists[1 - own].part("list").unwrap())).unwrap())
    }

    fn half(&self, sum: &Report, budget: &str) -> Report {
        let mut copy = ServerSum::new(&self.plan, &options("")).unwrap();
        copy.add_sum(sum.saved()).unwrap();
        copy.measure(&options(budget)).unwrap()
    }

    fn estimate(&self, sums: &[Report; 2], budgets: [&str; 2]) -> Report {
        let halves = [0, 1].map(|server| self.half(&sums[server], budgets[server]));
        self.plan.estimate(halves.iter().map(Report::saved), &options("")).unwrap()
    }

    fn true_answers(&self, sums: &[Report; 2]) -> Vec<i64> {
        answers(&self.estimate(sums, [EXACT; 2])).iter().map(|answer| answer.round() as i64).collect()
    }
}

fn in_period(words: &str) -> Options {
    options(&format!("--period {PERIOD} {words}"))
}

fn only(list: &[u8]) -> Options {
    let mut settings = in_period("--only theirs");
    settings.set_file("theirs", list);
    settings
}

/// A share with one byte changed, under a sound checksum.
fn altered(share: &[u8], place: usize, change: u8) -> Vec<u8> {
    let mut bytes = share[..share.len() - 8].to_vec();
    bytes[place] ^= change;
    with_checksum(bytes)
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    let checksum = Sha256::digest(&bytes);
    bytes.extend(&checksum[..8]);
    bytes
}

/// Repeatable choices of what the network does.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }
}

//! The sizes of a device's shares, of a server's sum and its half, and of a plan that is prepared for sharing.

use std::{format, vec};

use chacha20::ChaCha20Rng;
use rand_core::SeedableRng;

use super::{DIRT, RHO, Survey};
use crate::owned::{Plan, Workload};
use crate::*;

impl Survey {
    pub(super) fn shares(&mut self) {
        for (cells, factor) in [(1, Factor::Total), (9, Factor::Prefix), (300, Factor::Identity)] {
            self.case = format!("shares of {cells} cells");
            let workload = Workload::single(cells, factor).unwrap();
            self.share_and_sum(Plan::new(&workload, RHO, &PlanOptions::DEFAULT).unwrap().view().strategy());
        }
    }

    fn share_and_sum(&mut self, strategy: &Strategy) {
        let one_bin = [Span::one_bin(i32::MIN, 0)];
        let options = PrepareOptions { readings: &[&one_bin], ..PrepareOptions::default() };
        let mut out = vec![DIRT; strategy.prepared_for_shares_size(&options)];
        let used = strategy.prepare_for_shares(&options, &mut out).unwrap().len();
        self.note("prepared_for_shares_size", "", out.len() as u64, used);

        let entropy = &mut ChaCha20Rng::seed_from_u64(1);
        let mut counts = vec![DIRT; strategy.tally_size()];
        let mut tally = Tally::new(strategy, Contributions::ONE_RECORD, &mut counts).unwrap();
        let stated = strategy.shares_size().unwrap();
        let mut out = vec![DIRT; stated];
        let [a, b] = tally.share(b"today", &[b'x'; Measurement::MAX_TAG], None, entropy, &mut out).unwrap();
        self.note("shares_size", "", stated as u64, a.len() + b.len());

        let mut memory = vec![DIRT; strategy.share_sum_size()];
        let mut sum = ShareSum::new(strategy, Server::A, b"today", 1, &mut memory).unwrap();
        sum.add(&SecretShare::open(a).unwrap()).unwrap();
        self.note("share_sum_size", "", strategy.share_sum_size() as u64, sum.save().unwrap().len());

        let mut scratch = vec![DIRT; strategy.measure_scratch_size()];
        let mut out = vec![DIRT; strategy.half_size()];
        let budget = Budget::new(RHO).unwrap();
        let half = sum.measure(budget, &MeasureOptions::default(), entropy, &mut scratch, &mut out).unwrap();
        self.note("half_size", "", strategy.half_size() as u64, half.len());
    }
}

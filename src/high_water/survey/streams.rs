//! The sizes for planning and simulating a stream, and of its state, a step's scratch and a prepared stream.

use std::vec::Vec;
use std::{format, vec};

use chacha20::ChaCha20Rng;
use rand_core::SeedableRng;

use super::{APPROXIMATE, DIRT, PURE, RHO, Survey};
use crate::owned::{Term, Workload};
use crate::*;

impl Survey {
    pub(super) fn streams(&mut self) {
        let product = Workload::new(&[3, 4], &[Term::marginal(vec![0, 1])]).unwrap();
        for workload in [
            Workload::single(1, Factor::Total).unwrap(),
            Workload::single(9, Factor::Prefix).unwrap(),
            product,
        ] {
            let stream = PlanOptions { steps: Some(50), timing_safe: true, ..PlanOptions::DEFAULT };
            for (loss, options) in [
                (RHO, PlanOptions { method: Method::Gaussian, objective: Objective::Worst, ..stream }),
                (PURE, PlanOptions { window: Some(5), ..stream }),
                (APPROXIMATE, stream),
                (APPROXIMATE, PlanOptions { max_plan_bytes: Some(330), ..stream }),
            ] {
                self.case = format!("a stream of {} queries, {loss:?}", workload.view().queries());
                let mut out = Vec::new();
                let plan = self.plan(workload.view(), loss, &options, &mut out);
                self.stream(&plan, loss);
                let mut counts = vec![DIRT; plan.strategy().tally_size()];
                let mut tally = Tally::new(plan.strategy(), Contributions::ONE_RECORD, &mut counts).unwrap();
                self.simulate(&plan, tally.save().unwrap(), loss);
            }
        }
    }

    fn stream(&mut self, plan: &Plan, loss: PrivacyLoss) {
        let strategy = plan.strategy();
        let one_bin = [Span::one_bin(i32::MIN, 0)];
        let readings = vec![&one_bin[..]; strategy.axis_sizes().count()];
        let options = PrepareOptions { readings: &readings, ..PrepareOptions::default() };
        let mut out = vec![DIRT; plan.prepared_stream_size(&options).unwrap()];
        let used = plan.prepare_stream(loss, &options, &mut out).unwrap().len();
        self.note("prepared_stream_size", "", out.len() as u64, used);

        let mut state = vec![DIRT; strategy.stream_size().unwrap()];
        let used = step(strategy, loss, &mut state).unwrap();
        self.note("stream_size", "", state.len() as u64, used);

        // A step wipes its scratch, which hides its use. So this tells it that it needs less, until it fails.
        let mut with_less = (0..=strategy.totals.scratch_words).map(|words| {
            let mut strategy = *strategy;
            strategy.totals.scratch_words = words;
            strategy
        });
        let least = with_less.find(|strategy| step(strategy, loss, &mut state).is_ok()).unwrap();
        self.note("step_scratch_size", "", strategy.step_scratch_size() as u64, least.step_scratch_size());
    }
}

/// Takes a stream's first step, and returns the length of its saved state.
fn step(strategy: &Strategy, loss: PrivacyLoss, state: &mut [u8]) -> Result<usize> {
    let one = Contributions::ONE_RECORD;
    let mut stream = Stream::start(strategy, Budget::new(loss)?, &MeasureOptions::default(), one, state)?;
    let mut counts = vec![DIRT; strategy.tally_size()];
    let mut scratch = vec![DIRT; strategy.step_scratch_size()];
    stream.step(
        &mut Tally::new(strategy, one, &mut counts)?,
        &mut ChaCha20Rng::seed_from_u64(1),
        &mut scratch,
    )?;
    Ok(stream.save()?.len())
}

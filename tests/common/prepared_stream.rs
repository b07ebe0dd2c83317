//! Prepared streams, whose readings are bins.

use geodp::owned::{Plan, Workload};
use geodp::{Contributions, LedgerTerms, PlanOptions, PrepareOptions, PrivacyLoss, Span};

pub fn stream_plan(workload: &Workload, loss: PrivacyLoss, steps: u32, window: Option<u32>) -> Plan {
    let mut options = PlanOptions::default();
    options.timing_safe = true;
    options.steps = Some(steps);
    options.window = window;
    Plan::new(workload, loss, &options).unwrap()
}

pub fn prepare_stream(
    plan: &Plan,
    loss: PrivacyLoss,
    limit: Contributions,
    ledger: Option<LedgerTerms>,
) -> Vec<u8> {
    let spans_of = |bins: u32| [Span::skipped(i32::MIN), Span::even(0, 0, 1), Span::skipped(bins as i32)];
    let spans: Vec<_> = plan.view().strategy().axis_sizes().map(spans_of).collect();
    let readings: Vec<&[Span]> = spans.iter().map(|spans| &spans[..]).collect();
    let mut options = PrepareOptions::default();
    options.readings = &readings;
    options.contributions = limit;
    options.ledger = ledger;
    let mut out = vec![0; plan.view().prepared_stream_size(&options).unwrap()];
    plan.view().prepare_stream(loss, &options, &mut out).unwrap().to_vec()
}

//! What is said of a prepared stream, where that differs from a prepared plan for single reports.

use geodp::{DeviceStream, LedgerTerms};

use super::Summary;
use super::ledger::promise_phrase;
use super::timeline::{OverTime, steps_phrase};
use super::words::{grouped, number};

/// The header's constants, other than sizes of memory.
pub(super) fn constants(prepared: &[u8], over_time: OverTime) -> Vec<(&'static str, usize)> {
    let totals = Some(("TOTALS", DeviceStream::totals(prepared))).filter(|(_, totals)| *totals > 0);
    [("STEPS", over_time.timeline.steps() as usize)].into_iter().chain(totals).collect()
}

/// What whoever builds the firmware must know, a paragraph each. `ledger` has a total, and the streams that it pays for.
pub(super) fn terms(prepared: &[u8], ledger: Option<(LedgerTerms, u64)>, summary: &Summary) -> Vec<String> {
    let mut terms = vec![format!(
        "Method {}. The standard error is at most {}. To read a step's output, run:",
        summary.plan.method().name(),
        number(summary.accuracy.max_variance.sqrt())
    )];
    terms.push("  geodp estimate PLAN OUTPUT".to_owned());
    if DeviceStream::totals(prepared) > 0 {
        terms.push("The device can show the answers itself, with geodp_device_stream_total.".to_owned());
    }
    terms.extend(ledger.map(|(ledger, streams)| {
        format!(
            "Total, for all streams: {}. It pays for {}, each through geodp_device_stream_open.",
            promise_phrase(&ledger),
            grouped(streams)
        )
    }));
    terms.extend(enforcement(summary));
    terms
}

/// A guarantee never says that a limit held across steps, since on a host nothing could see to it.
pub(super) fn enforcement(summary: &Summary) -> Option<String> {
    let limit = summary.promise.contributions;
    let apart = match limit.min_gap() {
        0 => String::new(),
        gap => format!(" that are at least {} apart", steps_phrase(gap)),
    };
    limit.is_enforced_in_parts().then(|| {
        format!(
            "The device is one person's, and enforces the limit across steps too. It counts its first {} events{apart}, \
             and drops the rest.",
            limit.limit()
        )
    })
}

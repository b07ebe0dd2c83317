//! TRUSTED: what a stream promises, from its options and a step's tally; and refusing options that differ from its start.

use geodp::{Contributions, Neighbours, PrivacyLoss, StreamFacts};

use crate::error::{Error, ErrorKind, Result, wrong};
use crate::options::Options;
use crate::report::words::estimate_options;

/// The stream's limit on each person, at a step whose tally has this one. It counts as enforced if each step's is.
pub fn limit_with(tally: Contributions, options: &Options) -> Result<Contributions> {
    let most = options.limit_in_step()?.limit();
    if tally.limit() > most {
        let cause = format!(
            "this step's tallies allow a person {} rows in all, and the stream allows {most} in one step",
            tally.limit()
        );
        let fix = format!(
            "count them with --contributions {most}, and pass --disjoint-people if they share nobody"
        );
        return Err(wrong(cause, fix));
    }
    options.limit(tally.is_enforced())
}

/// Names the difference. The core has the last word.
pub(super) fn check_same(
    started: &StreamFacts,
    loss: PrivacyLoss,
    limit: Contributions,
    options: &Options,
) -> Result<()> {
    let own = words(started.loss, started.neighbours, started.contributions, started.timing_safe);
    let given = words(loss, options.neighbours(), limit, options.timing_safe);
    let (cause, fix) = match (started.contributions.is_enforced_in_parts(), limit.is_enforced()) {
        _ if own != given => (
            format!("this stream was started with {own}, and is now given {given}"),
            "pass what it was started with, or start a new stream with another --state",
        ),
        (true, false) => (
            "this stream limits each person's rows in every step, and this step's data has no ids".to_owned(),
            "pass --records with --id-column, as at its start",
        ),
        (false, true) => (
            "this stream was started without --id-column, and that cannot change".to_owned(),
            "leave it out, or start a new stream with another --state",
        ),
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Budget, cause).with_fix(fix))
}

fn words(loss: PrivacyLoss, neighbours: Neighbours, limit: Contributions, timing_safe: bool) -> String {
    let gap = (limit.min_gap() > 0).then(|| format!(" --min-gap {}", limit.min_gap()));
    let sampler = if timing_safe { " --timing-safe" } else { "" };
    estimate_options(loss, neighbours, limit.with_per_cell(0)) + &gap.unwrap_or_default() + sampler
}

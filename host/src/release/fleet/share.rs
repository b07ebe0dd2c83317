//! What a device does: splitting its counts into a share for each server.

use std::path::PathBuf;

use geodp::owned::Tally;
use geodp::{OsEntropy, ServerKeys};
use zeroize::Zeroizing;

use super::keys::server_keys;
use crate::error::{Result, wrong};
use crate::files::{Content, Files, Output, with_ending, write_both};
use crate::fleet::Period;
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::release::answers::check_printable;
use crate::release::dataset::Dataset;
use crate::release::tag::tag_of;
use crate::report::json::object;
use crate::report::words::hex;
use crate::report::{Body, Report};

const SERVERS: [&str; 2] = ["a", "b"];
/// Each server keeps every tag. These hexadecimal digits hold 64 random bits.
const RANDOM_TAG: usize = 16;

impl Dataset {
    /// Splits the counts into a share for each of two servers, and consumes them. It needs `--period`, and no budget.
    ///
    /// The shares are the [`Report::part`]s `a` and `b`. With `-o NAME` they go to `NAME.a` and `NAME.b` instead.
    pub fn share(&self, options: &Options) -> Result<Report> {
        Sharing::prepare(self.plan(), self.inputs(), options)?.run(self, options)
    }
}

/// A sharing that has passed every check that needs no data.
pub struct Sharing {
    period: Period,
    tag: String,
    keys: Option<ServerKeys>,
    outputs: Option<[Output; 2]>,
}

impl Sharing {
    pub fn prepare(plan: &Plan, mut inputs: Vec<PathBuf>, options: &Options) -> Result<Self> {
        check_shareable(plan)?;
        let no_period = || wrong("there is no period, and no default", "pass --period, such as a date");
        let period = Period::new(options.period.as_deref().ok_or_else(no_period)?)?;
        let mut tag = tag_of(options)?;
        match &options.tag {
            None => tag.truncate(RANDOM_TAG),
            Some(_) if tag.is_empty() => {
                return Err(wrong("the tag is empty", "name the device, or leave --tag out"));
            }
            Some(_) => {}
        }
        let keys = server_keys(options, &mut inputs)?;
        let content = if keys.is_some() { Content::Binary } else { Content::PrivateBinary };
        let mut files = Files::beside(&inputs);
        let mut open = |name, server| files.output(&with_ending(name, server)?, content);
        let outputs = match &options.output {
            Some(name) => Some([open(name, SERVERS[0])?, open(name, SERVERS[1])?]),
            None => None,
        };
        Ok(Self { period, tag, keys, outputs })
    }

    pub fn run(self, data: &Dataset, options: &Options) -> Result<Report> {
        if data.spending(options)?.ledger.is_some() {
            return Err(wrong(
                "sharing spends no budget, so it charges no ledger",
                "give each server its --ledger",
            ));
        }
        if data.hides_kept_rows()? {
            let cause = "these tallies kept one row of each person, and once merged a server's ledger would charge too little for them";
            return Err(wrong(cause, "share each by itself, or count the records together"));
        }
        let Self { period, tag, keys, outputs } = self;
        let strategy = data.plan().strategy();
        let mut report = Report::new(object! {}, Body::Text(String::new()));
        let is_written = outputs.is_some();
        let (shares, limit) = data.consume_tally(options, &mut report.remarks, |tally, _| {
            // A copy, so that the data outlives a failure to write.
            let mut copy = Tally::open(strategy, tally.save()?)?;
            let shares = copy
                .share(period.as_bytes(), tag.as_bytes(), keys.as_ref(), &mut OsEntropy)?
                .map(Zeroizing::new);
            outputs.map(|outputs| write_both(outputs, [&shares[0], &shares[1]])).transpose()?;
            Ok((shares, tally.contributions()))
        })?;
        let route = match keys {
            Some(_) => "each share opens only with its server's key",
            None => {
                "the two shares together are the exact counts, so each needs a private channel to its server"
            }
        };
        let note = format!("note: {route}; to retry, send the same bytes, and do not share again");
        options.remark(Remark::new(Level::Note, note), &mut report.remarks);
        report.fields = object! {
            "plan_hash": hex(strategy.hash()),
            "period": period.name(),
            "tag": tag,
            "contributions": limit.limit(),
            "enforced": limit.is_enforced(),
            "sealed": keys.is_some(),
            "bytes": object! { "a": shares[0].len(), "b": shares[1].len() },
        };
        if !is_written {
            report.parts.extend(SERVERS.into_iter().zip(shares));
        }
        Ok(report)
    }
}

/// Refuses a plan whose shares no server could measure.
pub(super) fn check_shareable(plan: &Plan) -> Result<()> {
    if !plan.strategy().is_proven() {
        let cause = "this plan's sampler is unproven, and servers measure shares only with proven ones";
        return Err(wrong(cause, "make the plan again without --allow-unproven"));
    }
    plan.strategy().shares_size()?;
    check_printable(&plan.labels)
}

//! TRUSTED: a server's noisy half, and the ledger's entry that keeps a period from being measured twice.

use std::path::Path;

use geodp::{Budget, Measurement, OsEntropy, Server};
use sha2::{Digest, Sha256};

use super::server_sum::{ServerSum, coverage_note, facts, over_limit};
use crate::error::{InFile, Result, quoted, wrong};
use crate::files::{Content, Files, Output};
use crate::fleet::Sum;
use crate::ledger::Access;
use crate::options::{Level, Options, Remark, Step, server_name};
use crate::release::margins::check_margins;
use crate::release::payment::{Bill, Paid, charge, paid_before};
use crate::release::tag::tag_of;
use crate::report::json::object;
use crate::report::ledger::{Receipt, timestamp};
use crate::report::words::hex;
use crate::report::{Body, Promise, Report, rejections};

impl ServerSum {
    /// Spends the budget and consumes the sum. This server's half, [`Report::saved`], is safe to publish.
    ///
    /// With `--ledger`, a period is measured once: a retry gives the same half for free, and anything else is refused.
    pub fn measure(&mut self, options: &Options) -> Result<Report> {
        if self.ledger_at_start().is_some() && options.ledger.is_none() {
            return Err(wrong(
                "the sum was started with --ledger, and this measurement has none",
                "pass it here too",
            ));
        }
        if options.packed {
            return Err(wrong("a server's half has no packed form", "leave out --packed"));
        }
        let output = Files::beside(&self.inputs).optional_output(options.output.as_ref(), Content::Binary)?;
        let mut options = options.clone();
        options.contributions = self.intake()?.limit_to_measure(options.contributions)?;
        options.check_spending()?;
        let (sum, left_out) = self.outcome()?;
        let mut report = Report::new(facts(sum, &left_out), Body::Text(String::new()));
        let Paid { measurement, receipt } = spend(sum, output.as_ref(), &mut report.remarks, &options)?;

        let half = Measurement::open(&measurement)?;
        let promise = Promise::from(half.guarantee());
        let unguarded = "note: with no --ledger, nothing keeps this period from being measured again, which would spend the budget twice";
        let on_ledger = receipt.is_none().then(|| Remark::new(Level::Note, unguarded));
        for remark in [promise.remark(), coverage_note(sum)]
            .into_iter()
            .chain(rejections::warning(&left_out))
            .chain(on_ledger)
        {
            options.remark(remark, &mut report.remarks);
        }
        self.consume();
        report
            .fields
            .extend(object! { "tag": String::from_utf8_lossy(half.tag()), "guarantee": promise.to_json() });
        report.fields.extend(receipt.map(Receipt::to_json).transpose()?.unwrap_or_default());
        report.fields.extend(object! { "packed": false, "bytes": measurement.len() });
        if let Some(output) = output {
            report.is_delivered = output.is_stdout();
            report.note_outcome(output.write_bytes(&measurement));
        }
        report.saved = measurement.into();
        Ok(report)
    }
}

/// Any ledger has been charged by the time it returns. Noise that is not paid for is dropped unseen.
fn spend(
    sum: &mut Sum,
    output: Option<&Output>,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Paid> {
    let fresh = draw(sum, options)?;
    let Some(path) = &options.ledger else { return Ok(Paid { measurement: fresh, receipt: None }) };
    output.map(Output::probe).transpose()?;
    pay_once(sum, fresh, path, remarks, options).in_file(path)
}

/// It measures a copy, so that the sum outlives a refusal.
fn draw(sum: &mut Sum, options: &Options) -> Result<Vec<u8>> {
    let limit = options.contributions.unwrap_or(1);
    if sum.declared() > limit {
        return Err(over_limit(sum, limit));
    }
    let plan = sum.plan().clone();
    let strategy = plan.strategy();
    let tag = if options.tag.is_some() { tag_of(options)? } else { sum.period().name().to_owned() };
    let mut measuring = options.measuring();
    measuring.tag = tag.as_bytes();
    sum.copy_with_limit(limit)?.with_dependent_mut(|_, copy| {
        check_margins(&plan, copy.contributions(), options)?;
        let budget = Budget::new(options.loss_for(strategy, copy.contributions())?)?;
        options.proceed(Step { stage: "drawing noise", fraction: None, is_private: false })?;
        let mut scratch = vec![0; strategy.measure_scratch_size()];
        let mut half = vec![0; strategy.half_size()];
        copy.measure(budget, &measuring, &mut OsEntropy, &mut scratch, &mut half)?;
        Ok(half)
    })
}

/// Gives back `fresh` once its charge is on the disk, or else the same half that was paid for before.
fn pay_once(
    sum: &Sum,
    fresh: Vec<u8>,
    path: &Path,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Paid> {
    let name = entry_name(sum, sum.server());
    // Forged shares can make a server take itself for the other.
    let names = [Server::A, Server::B].map(|server| entry_name(sum, server));
    let ledger = options
        .open_ledger(path, Access::Charge)?
        .check(|entry| names.iter().any(|name| entry.tag() == name.as_bytes()))?;
    let Some(earlier) = ledger.listed.first() else {
        let facts = object! { "period": sum.period().name(), "server": server_name(sum.server()), "reports": sum.reports() };
        let bill = Bill {
            guarantee: Measurement::open(&fresh)?.guarantee(),
            tag: name.as_bytes(),
            kept: &fresh,
            facts,
        };
        let receipt = charge(ledger, bill, sum.plan(), remarks, options)?;
        return Ok(Paid { measurement: fresh, receipt: Some(receipt) });
    };
    let stored = ledger.measurement(earlier)?;
    let when = format!(
        "the period {} was measured at {}",
        quoted(sum.period().name()),
        timestamp(earlier.entry.time)
    );
    let terms =
        |saved| Measurement::open(saved).ok().map(|half| (half.half(), half.report_set(), half.guarantee()));
    if terms(&stored) != terms(&fresh) {
        let cause = format!(
            "{when}, with other reports, another guarantee or as the other server, and a period is measured only once"
        );
        return Err(wrong(
            cause,
            "use that half; the same sum, budget and options give it again; each server needs its own ledger",
        ));
    }
    let warning = format!("{when}, so this is that half again, and nothing was charged");
    Ok(paid_before(ledger, stored, warning, remarks, options))
}

/// It follows from the plan, the period and the server alone. The other server has a say in the set of reports.
fn entry_name(sum: &Sum, server: Server) -> String {
    let hash = Sha256::new()
        .chain_update(sum.plan().strategy().hash())
        .chain_update(sum.period().as_bytes())
        .finalize();
    format!("half-{}-{}", server_name(server), hex(&hash[..12]))
}

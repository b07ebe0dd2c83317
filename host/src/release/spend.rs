//! Saving private counts, and spending a budget on them.

use geodp::owned::Tally;
use geodp::{Budget, MeasureOptions, Measurement, OsEntropy, Packed};

use super::answers::check_printable;
use super::dataset::Dataset;
use super::margins::check_margins;
use super::payment::{Paid, check_payable, pay};
use super::tag::tag_of;
use crate::error::{InFile, Result, wrong};
use crate::files::{Content, Files, Output};
use crate::options::{Level, Options, Remark, Step};
use crate::plan::Plan;
use crate::report::json::object;
use crate::report::ledger::Receipt;
use crate::report::words::{hex, limit_phrase};
use crate::report::{Body, Promise, Report};

impl Dataset {
    /// Ends the counting, and gives the tally as [`Report::saved`], or writes it to `-o`. It is private data.
    pub fn save(&self, options: &Options) -> Result<Report> {
        let output =
            Files::beside(&self.inputs()).optional_output(options.output.as_ref(), Content::PrivateBinary)?;
        save_to(self, output, options)
    }

    /// Spends the budget and consumes the counts. The measurement, [`Report::saved`], is safe to publish.
    pub fn measure(&self, options: &Options) -> Result<Report> {
        Measuring::prepare(self.plan(), Files::beside(&self.inputs()), options)?.run(self, options)
    }
}

pub(super) fn save_to(data: &Dataset, output: Option<Output>, options: &Options) -> Result<Report> {
    let mut report = Report::new(object! {}, Body::Text(String::new()));
    report.is_delivered = output.as_ref().is_some_and(Output::is_stdout);
    let limit = data.with_tally(options, &mut report.remarks, |tally| {
        match output {
            Some(output) => output.write_bytes(tally.save()?)?,
            None => report.saved = tally.save()?.to_vec().into(),
        }
        Ok(tally.contributions())
    })?;
    let note = "note: the tally holds exact counts, so guard it like the records; it allows for";
    options.remark(Remark::new(Level::Note, format!("{note} {}", limit_phrase(limit))), &mut report.remarks);
    report.fields = object! {
        "plan_hash": hex(data.plan().strategy().hash()),
        "contributions": limit.limit(),
        "enforced": limit.is_enforced(),
    };
    report.fields.extend(limit.per_cell().map(|most| ("per_cell".to_owned(), most.into())));
    Ok(report)
}

/// A measurement that has passed every check that needs no data.
pub(super) struct Measuring {
    tag: String,
    output: Option<Output>,
}

impl Measuring {
    pub fn prepare(plan: &Plan, mut files: Files, options: &Options) -> Result<Self> {
        options.check_spending()?;
        check_one_release(Some(plan), options)?;
        check_measurable(plan, options)?;
        // The core refuses this too, but without the size, and only after the counting.
        check_printable(&plan.labels)?;
        let tag = tag_of(options)?;
        Ok(Self { tag, output: files.optional_output(options.output.as_ref(), Content::Binary)? })
    }

    pub fn run(self, data: &Dataset, options: &Options) -> Result<Report> {
        let mut remarks = Vec::new();
        let Paid { mut measurement, receipt } = spend(data, &self.tag, &self.output, &mut remarks, options)?;
        let promise = Promise::from(Measurement::open(&measurement)?.guarantee());
        options.remark(promise.remark(), &mut remarks);
        let hash = hex(data.plan().strategy().hash());
        let fields = object! { "plan_hash": hash, "tag": self.tag, "guarantee": promise.to_json() };
        let mut report = Report { remarks, ..Report::new(fields, Body::Text(String::new())) };
        report.fields.extend(receipt.map(Receipt::to_json).transpose()?.unwrap_or_default());
        if options.packed {
            // The budget is spent, so a failure to pack leaves the whole measurement.
            let packing = pack(&measurement, data.plan()).map(|frame| {
                let note = format!(
                    "note: the packed measurement has {} bytes; to estimate from it, pass {}",
                    frame.len(),
                    promise.estimate_options()
                );
                options.remark(Remark::new(Level::Note, note), &mut report.remarks);
                measurement = frame;
            });
            report.note_outcome(packing);
        }
        report
            .fields
            .extend(object! { "packed": Packed::is_packed(&measurement), "bytes": measurement.len() });
        if let Some(output) = self.output {
            report.is_delivered = output.is_stdout();
            report.note_outcome(output.write_bytes(&measurement));
        }
        report.saved = measurement.into();
        Ok(report)
    }
}

fn pack(measurement: &[u8], plan: &Plan) -> Result<Vec<u8>> {
    let mut out = vec![0; plan.strategy().measurement_size()];
    Ok(Measurement::open(measurement)?.pack(plan.strategy(), &mut out)?.to_vec())
}

/// Refuses a stream's plan, or before there is a plan the options that ask for one.
pub(super) fn check_one_release(plan: Option<&Plan>, options: &Options) -> Result<()> {
    let cause = match plan {
        Some(plan) if plan.timeline()?.is_some() => "this plan is for a stream",
        None if options.steps.is_some() => "--steps asks for a stream",
        _ => return Ok(()),
    };
    Err(wrong(cause, "take its steps with `geodp stream`, or plan one release without --steps"))
}

/// A gap means nothing without steps, and is not ignored.
pub(super) fn check_gap(plan: &Plan, options: &Options) -> Result<()> {
    if options.min_gap.is_some() && plan.timeline()?.is_none() {
        return Err(wrong("--min-gap needs a stream", "make the plan with --steps T, or leave it out"));
    }
    Ok(())
}

/// Finds out, before any record is read, whether measuring would be refused.
pub(super) fn check_measurable(plan: &Plan, options: &Options) -> Result<()> {
    check_gap(plan, options)?;
    if !plan.strategy().is_proven() && !options.allow_unproven {
        let fix = "pass --allow-unproven to accept that, or make the plan again without it";
        return Err(wrong("this plan's sampler is unproven: its guarantee is only tested", fix));
    }
    let limit = options.stated_limit()?;
    plan.strategy().guarantee(options.loss_for(plan.strategy(), limit)?, &options.measuring(), limit)?;
    Ok(())
}

/// The one place where this crate has private noise drawn. Any ledger has been charged by the time it returns.
pub(super) fn spend<'o>(
    data: &Dataset,
    tag: &str,
    outputs: impl IntoIterator<Item = &'o Output>,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Paid> {
    let options = &data.spending(options)?;
    check_margins(data.plan(), data.limit()?, options)?;
    let strategy = data.plan().strategy();
    let measure = |tally: &mut Tally| -> Result<Vec<u8>> {
        let budget = Budget::new(options.loss_for(strategy, tally.contributions())?)?;
        let mut measuring: MeasureOptions = options.measuring();
        measuring.tag = tag.as_bytes();
        options.proceed(Step { stage: "drawing noise", fraction: None, is_private: false })?;
        Ok(match options.allow_unproven {
            true => tally.measure_unproven(budget, &measuring, &mut OsEntropy)?,
            false => tally.measure(budget, &measuring, &mut OsEntropy)?,
        })
    };
    let Some(ledger) = &options.ledger else {
        return data.consume_tally(options, remarks, |tally, _| {
            Ok(Paid { measurement: measure(tally)?, receipt: None })
        });
    };
    check_payable(strategy, data.limit()?, options)?;
    outputs.into_iter().try_for_each(Output::probe)?;
    data.consume_tally(options, remarks, |tally, remarks| {
        // A copy, so that the data outlives a refusal. Noise that is not paid for is dropped unseen.
        let fresh = measure(&mut Tally::open(strategy, tally.save()?)?)?;
        pay(ledger, fresh, data.plan(), remarks, options).in_file(ledger)
    })
}

//! Saving private counts, and spending a budget on them.

use geodp::{Budget, MeasureOptions, Measurement, OsEntropy, Packed, PrivacyLoss};

use super::answers::check_printable;
use super::dataset::Dataset;
use super::tag::tag_of;
use crate::error::{Result, wrong};
use crate::files::{Content, Files, Output};
use crate::options::{Level, Options, Remark, Step};
use crate::plan::Plan;
use crate::report::json::object;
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
    Ok(report)
}

/// A measurement that has passed every check that needs no data.
pub(super) struct Measuring {
    tag: String,
    output: Option<Output>,
}

impl Measuring {
    pub fn prepare(plan: &Plan, mut files: Files, options: &Options) -> Result<Self> {
        check_measurable(plan, options.loss_to_spend()?, options)?;
        // The core refuses this too, but without the size, and only after the counting.
        check_printable(&plan.labels)?;
        let tag = tag_of(options)?;
        Ok(Self { tag, output: files.optional_output(options.output.as_ref(), Content::Binary)? })
    }

    pub fn run(self, data: &Dataset, options: &Options) -> Result<Report> {
        let mut remarks = Vec::new();
        let mut measurement = spend(data, self.tag.as_bytes(), &mut remarks, options)?;
        let promise = Promise::from(Measurement::open(&measurement)?.guarantee());
        options.remark(promise.remark(), &mut remarks);
        let hash = hex(data.plan().strategy().hash());
        let fields = object! { "plan_hash": hash, "tag": self.tag, "guarantee": promise.to_json() };
        let mut report = Report { remarks, ..Report::new(fields, Body::Text(String::new())) };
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

/// Finds out, before any record is read, whether measuring would be refused.
pub(super) fn check_measurable(plan: &Plan, loss: PrivacyLoss, options: &Options) -> Result<()> {
    if !plan.strategy().is_proven() && !options.allow_unproven {
        let fix = "pass --allow-unproven to accept that, or make the plan again without it";
        return Err(wrong("this plan's sampler is unproven: its guarantee is only tested", fix));
    }
    plan.strategy().guarantee(loss, &options.measuring(), options.stated_limit()?)?;
    Ok(())
}

/// The one place where this crate has private noise drawn.
pub(super) fn spend(
    data: &Dataset,
    tag: &[u8],
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Vec<u8>> {
    let budget = Budget::new(options.loss_to_spend()?)?;
    let mut measuring: MeasureOptions = options.measuring();
    measuring.tag = tag;
    let measurement = data.with_tally(options, remarks, |tally| {
        options.proceed(Step { stage: "drawing noise", fraction: None, is_private: false })?;
        Ok(match options.allow_unproven {
            true => tally.measure_unproven(budget, &measuring, &mut OsEntropy)?,
            false => tally.measure(budget, &measuring, &mut OsEntropy)?,
        })
    })?;
    data.free_measured();
    Ok(measurement)
}

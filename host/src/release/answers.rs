//! From data or measurements to answers.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use geodp::owned::Release;
use geodp::{EstimateOptions, Fit, MAX_ANSWERS, PrivacyLoss, Projection};

pub(super) use super::answer_files::AnswerFiles;
use super::answer_files::check_whole_total;
use super::dataset::Dataset;
use super::gather::{Source, gather};
use super::payment::Paid;
use super::planning::with_size;
use super::spend::{check_measurable, check_one_release, spend};
use super::sum::Sum;
use super::tag::tag_of;
use crate::error::{Error, ErrorKind, Result, wrong};
use crate::files::Files;
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::answers::Answers;
use crate::report::json::object;
use crate::report::ledger::Receipt;
use crate::report::terms::Terms;
use crate::report::words::{grouped, number};
use crate::report::{Body, Report, Summary, moved, public_total, rejections, synthetic, whole_fit};
use crate::workload::Labels;

impl Dataset {
    /// Private answers with error bars. It spends the budget and consumes the counts, unless it returns an error.
    pub fn release(&self, options: &Options) -> Result<Report> {
        check_release(self.plan(), options)?;
        let outputs = AnswerFiles::open(&self.plan().labels, Files::beside(&self.inputs()), options)?;
        release_to(self, outputs, options)
    }
}

impl Plan {
    /// Answers from the sum of the measurements, at no further cost in privacy.
    ///
    /// Packed ones need the options to give their budget again, with any `--contributions` and `--neighbours`. A slice may hold
    /// many end to end. Those in it that are repeated, damaged or out of range are left out and counted.
    pub fn estimate<'m>(
        &self,
        measurements: impl IntoIterator<Item = &'m [u8]>,
        options: &Options,
    ) -> Result<Report> {
        self.estimate_from(&measurements.into_iter().map(Source::Bytes).collect::<Vec<_>>(), options)
    }

    /// The same from files and folders, as `geodp estimate` reads them; `-` is standard input.
    pub fn estimate_files(&self, paths: &[impl AsRef<Path>], options: &Options) -> Result<Report> {
        self.estimate_from(&paths.iter().map(|path| Source::Path(path.as_ref())).collect::<Vec<_>>(), options)
    }

    fn estimate_from(&self, sources: &[Source], options: &Options) -> Result<Report> {
        check_estimable(self, options)?;
        let paths: Vec<PathBuf> = sources.iter().filter_map(Source::path).map(Path::to_owned).collect();
        let files = Files::beside(self.origin.inputs.iter().chain(&paths));
        let outputs = AnswerFiles::open(&self.labels, files, options)?;
        let (sum, remarks) = gather(self, sources, options)?;
        estimate_sum(sum, outputs, None, remarks, options)
    }
}

/// Everything about a release that can be refused without its data.
pub(super) fn check_release(plan: &Plan, options: &Options) -> Result<()> {
    options.check_spending()?;
    check_one_release(Some(plan), options)?;
    release_tag(options)?;
    plan.check_unchanged(options)?;
    check_measurable(plan, options)?;
    check_answerable(plan, options)
}

/// The same for estimating from a measurement that is yet to be made.
pub(super) fn check_answerable(plan: &Plan, options: &Options) -> Result<()> {
    check_estimable(plan, options)?;
    if options.estimating().projection != Projection::Split {
        return Ok(());
    }
    let loss = options.loss_for(plan.strategy(), options.stated_limit()?)?;
    if matches!(loss, PrivacyLoss::Zcdp { .. }) {
        let given = if options.share.is_some() { "--share" } else { "--rho" };
        let fix = format!("pass --epsilon for {given}, or --projection nearest");
        return Err(wrong("--projection split needs an epsilon", fix));
    }
    Ok(())
}

/// Answers carry no tag, so one serves only a ledger.
fn release_tag(options: &Options) -> Result<String> {
    match (&options.ledger, &options.tag) {
        (Some(_), _) => tag_of(options),
        (None, None) => Ok(String::new()),
        (None, Some(_)) => Err(wrong(
            "without a ledger, a retry under --tag would spend again",
            "add --ledger FILE, or leave it out",
        )),
    }
}

pub(super) fn check_printable(labels: &Labels) -> Result<()> {
    if labels.queries() <= MAX_ANSWERS as u64 {
        return Ok(());
    }
    let limit = grouped(MAX_ANSWERS as u64);
    let cause = format!("the workload has {} answers, and the limit is {limit}", grouped(labels.queries()));
    Err(Error::new(ErrorKind::TooLarge, cause).with_fix(
        "try coarser bins, tables on fewer columns, or prefix for ranges (a range is the difference of two prefixes)",
    ))
}

pub(super) fn check_estimable(plan: &Plan, options: &Options) -> Result<()> {
    let whole = plan.whole()?.view();
    check_printable(&plan.labels)?;
    check_whole_total(options)?;
    let size = whole.estimate_size(&options.estimating(), options.backend());
    size.map(drop).map_err(|error| with_size(error, whole.workload()))
}

/// After [`check_release`].
pub(super) fn release_to(data: &Dataset, outputs: AnswerFiles, options: &Options) -> Result<Report> {
    let mut remarks = Vec::new();
    let Paid { measurement, receipt } =
        spend(data, &release_tag(options)?, outputs.each(), &mut remarks, options)?;
    let sum = Sum::of_fresh(data.plan(), &measurement)?;
    drop(measurement);
    estimate_sum(sum, outputs, receipt, remarks, options)
}

pub(super) fn estimate_sum(
    sum: Sum,
    outputs: AnswerFiles,
    receipt: Option<Receipt>,
    mut remarks: Vec<Remark>,
    options: &Options,
) -> Result<Report> {
    sum.halves.check_joined()?;
    let measurements = sum.measurements();
    let Sum { plan, estimator, packed, untagged_frames, step, halves, rejections: left_out, .. } = sum;
    let mut estimating = options.estimating();
    let wants_histogram = options.histogram.is_some();
    let mut failure = None;
    let mut release =
        match options.run("estimating", |engine| estimator.estimate(&estimating, wants_histogram, engine)) {
            Ok(release) => release,
            // The budget is spent, so the unbiased answers must not be lost with the fit, nor to a request to stop.
            Err(error) => {
                estimating.projection = Projection::None;
                let kind = if error.status() == geodp::Status::Cancelled {
                    ErrorKind::Cancelled
                } else {
                    ErrorKind::Failure
                };
                let lost = if outputs.synthetic.is_some() { ", with no synthetic records" } else { "" };
                failure = Some(Error::new(
                    kind,
                    format!("the projection failed, so these are the unbiased answers{lost}: {error}"),
                ));
                estimator.estimate(&estimating, false, &options.engine())?
            }
        };
    drop(estimator);
    let fit = release.report.fit;
    let records = outputs.synthetic.as_ref().zip(fit).map(|(file, fit)| file.check_size(fit.records));
    let gives_records = matches!(records, Some(Ok(())));
    let failure =
        failure.or(fit.as_ref().and_then(whole_fit::cancellation)).or(records.and_then(Result::err));
    if !gives_records {
        release.records = Vec::new();
    }

    let summary = Summary::of_report(plan, &release.report)?;
    if let Some((step, steps)) = step.zip(summary.promise.steps) {
        let note = format!("step {} of {}", grouped(step.into()), grouped(steps.into()));
        options.remark(Remark::new(Level::Note, note), &mut remarks);
    }
    let on_packing = packing_note(packed).into_iter().chain(untagged_warning(untagged_frames));
    let on_total =
        release.report.total.into_iter().flat_map(|total| public_total::remarks(total, receipt.is_some()));
    for remark in remarks_on(&summary, &release, measurements, options)
        .into_iter()
        .chain(gives_records.then(|| Remark::new(Level::Caveat, synthetic::CAVEAT)))
        .chain(moved::remark(&release.report, &plan.labels, &estimating))
        .chain(halves.remark())
        .chain(on_total)
        .chain(on_packing)
    {
        options.remark(remark, &mut remarks);
    }
    let mut fields = summary.to_json();
    fields.extend(step.map(|step| ("step".to_owned(), step.into())));
    fields.extend(left_out.iter().flat_map(|left_out| rejections::to_json(measurements as u64, left_out)));
    fields.extend(halves.to_json());
    fields.extend(receipt.map(Receipt::to_json).transpose()?.unwrap_or_default());
    if plan.labels.contents().is_some() {
        let terms = Terms::of_release(plan, &release, options);
        fields.extend(terms.to_json());
        if let Some(miss) = terms.miss() {
            options.remark(Remark::new(Level::Warning, miss), &mut remarks);
        }
    }
    let statistics = outputs.derived.compute(&plan.labels, &release)?;
    let answers = Answers {
        plan: plan.clone(),
        release,
        statistics,
        options: estimating,
        measurements,
        packed,
        step,
        is_tidy: options.tidy || plan.labels.contents().is_some(),
        sheets: OnceLock::new(),
        gives_records,
    };
    fields.extend(answers.fields());
    if matches!(options.histogram, Some(None)) && answers.release.report.fit.is_some() {
        fields.extend(object! { "histogram": answers.numbers(&answers.release.histogram) });
    }
    let mut report = Report { remarks, failure, ..Report::new(fields, Body::Answers(Arc::new(answers))) };
    outputs.write(&mut report, options);
    Ok(report)
}

fn remarks_on(summary: &Summary, release: &Release, measurements: usize, options: &Options) -> Vec<Remark> {
    let note = |text: String| Remark::new(Level::Note, text);
    let mut remarks = vec![summary.promise.remark()];
    if measurements > 1 {
        remarks.push(note(format!(
            "note: this is the sum of {measurements} measurements; for a person in several, their budgets add up"
        )));
    }
    remarks.extend(summary.caveats().iter().map(|caveat| note(format!("note: {caveat}"))));
    remarks.extend(idle_bound_hint(&options.estimating()));
    let Some(fit) = release.report.fit else { return remarks };
    remarks.extend(match options.estimating().projection {
        Projection::Whole => whole_fit::remarks(&fit),
        other => on_real_fit(other, &fit),
    });
    if fit.bound_looks_small {
        let text = "the noisy values suggest more records than --max-records, so the answers may be far too small; raise it";
        remarks.push(Remark::new(Level::Warning, text));
    }
    remarks
}

/// For the projections whose counts need not be whole.
fn on_real_fit(projection: Projection, fit: &Fit) -> Vec<Remark> {
    let bias = format!(
        "--projection {} makes the answers biased; std_error is that of the answers before it \
         (duality gap {} after {} iterations)",
        projection.name(),
        number(fit.duality_gap),
        fit.iterations
    );
    let mut remarks = vec![Remark::new(Level::Caveat, bias)];
    if !fit.converged {
        let text = "the projection ran out of iterations; the answers may not be fully consistent; \
                    raise --max-iterations, or use --projection whole";
        remarks.push(Remark::new(Level::Warning, text));
    }
    remarks
}

fn packing_note(packed: usize) -> Option<Remark> {
    let which = if packed == 1 { "1 measurement".to_owned() } else { format!("{packed} measurements") };
    let note = format!(
        "note: packing rounded the noisy values of {which}, which adds up to 1% of variance; the error bars include it"
    );
    (packed > 0).then(|| Remark::new(Level::Note, note))
}

fn untagged_warning(frames: usize) -> Option<Remark> {
    let warning = format!(
        "{frames} packed measurements have no tag, so one that is given twice would count twice; tag each with its device and period"
    );
    (frames > 1).then(|| Remark::new(Level::Warning, warning))
}

pub(super) fn idle_bound_hint(estimating: &EstimateOptions) -> Option<Remark> {
    let hint = "hint: --max-records cuts the error only with a projection; try --projection nearest";
    let is_idle = estimating.max_records.is_some()
        && estimating.total.is_none()
        && estimating.projection == Projection::None;
    is_idle.then(|| Remark::new(Level::Note, hint))
}

//! Running answers, step by step. Each step makes all its checks first, and draws noise last.

pub(super) mod growth;
mod running;
mod terms;

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use geodp::Timeline;

use super::answers::{AnswerFiles, check_answerable, estimate_sum};
use super::dataset::Dataset;
use super::input::{DataFiles, Input};
use super::margins::check_margins;
use super::payment::Paid;
use super::planning::Source;
use super::sum::Sum;
use crate::error::{Error, ErrorKind, Result, wrong};
use crate::files::{Content, Files, Output};
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::Report;
use crate::report::words::grouped;
use crate::threads::lock;
use running::{Running, Stored};
pub(super) use terms::limit_with;

/// Answers on all the records so far, given again at each step of a plan that has `--steps`, under one budget.
///
/// ```
/// use geodp_host::{Options, Plan, Stream};
///
/// let options = Options::new("--rho 0.5 --steps 24")?;
/// let stream = Stream::new(&Plan::new("total:1", &options)?, &options)?;
/// for visits in [12, 0, 31] {
///     let data = stream.dataset()?;
///     data.set_counts(vec![visits], &[1], &[])?;
///     stream.step(&data, &options)?.write_text(&mut std::io::stdout())?;
/// }
/// assert_eq!(stream.steps_taken(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Stream {
    plan: Plan,
    options: Options,
    running: Mutex<Running>,
}

impl Stream {
    /// With `--state`, it locks that file until it is dropped, and goes on from it if it exists. Otherwise it lives in
    /// memory alone. Nothing is spent or written before the first step.
    pub fn new(plan: &Plan, options: &Options) -> Result<Self> {
        timeline_of(plan)?;
        Self::from_stored(plan, Stored::open(options)?, options)
    }

    fn from_stored(plan: &Plan, stored: Stored, options: &Options) -> Result<Self> {
        plan.check_unchanged(options)?;
        let running = Mutex::new(Running::resume(plan, stored)?);
        Ok(Self { plan: plan.clone(), options: options.clone(), running })
    }

    /// No data yet for a step, to be read with the options that the stream was opened with.
    pub fn dataset(&self) -> Result<Dataset> {
        Dataset::new(&self.plan, &self.options)
    }

    /// The number of the latest step, or zero before the first.
    pub fn steps_taken(&self) -> u32 {
        lock(&self.running).steps_taken()
    }

    /// Adds one step's data, which may be none, and gives the answers so far. [`Report::saved`] is their measurement.
    ///
    /// It consumes the counts, unless it returns an error, or `--step` repeats the latest step. Whatever the options leave out of
    /// the budget, the ledger and the limit on contributions comes from those that the stream was opened with.
    pub fn step(&self, data: &Dataset, options: &Options) -> Result<Report> {
        if data.plan().strategy().hash() != self.plan.strategy().hash() {
            let cause = "this data was counted for another plan or domain";
            return Err(Error::new(ErrorKind::Format, cause).with_fix("count it with the stream's plan"));
        }
        let options = &options.spending_like(&self.options)?;
        let outputs = StepFiles::open(&self.plan, &data.inputs(), options)?;
        self.take(|| Ok(data.clone()), outputs, options)
    }

    /// The latest step's answers again, at no cost, with any projection and outputs.
    pub fn latest(&self, options: &Options) -> Result<Report> {
        let options = &options.spending_like(&self.options)?;
        check_answerable(&self.plan, options)?;
        let outputs = StepFiles::open(&self.plan, &self.plan.origin.inputs, options)?;
        let paid = lock(&self.running).output()?;
        self.answer(paid, outputs, self.plan.origin.remarks.clone(), options)
    }

    /// `read` is called only for a new step, and after every check that needs no data.
    fn take(
        &self,
        read: impl FnOnce() -> Result<Dataset>,
        outputs: StepFiles,
        options: &Options,
    ) -> Result<Report> {
        options.check_spending()?;
        self.plan.check_unchanged(options)?;
        check_answerable(&self.plan, options)?;
        let mut remarks = Vec::new();
        let mut running = lock(&self.running);
        running.check_sound()?;
        let taken = running.steps_taken();
        running.check_terms(options)?;
        if options.step == Some(taken) {
            let paid = running.output()?;
            drop(running);
            let warning = format!(
                "step {taken} was taken before, so these are its answers again; any data given now was not used"
            );
            options.remark(Remark::new(Level::Warning, warning), &mut remarks);
            return self.answer(paid, outputs, remarks, options);
        }
        check_is_next(taken, timeline_of(&self.plan)?.steps(), options)?;
        if taken == 0 {
            check_margins(&self.plan, options.stated_limit()?, options)?;
        }
        outputs.probe()?;
        let paid = running.step(&read()?, &mut remarks, options)?;
        drop(running);
        self.answer(paid, outputs, remarks, options)
    }

    fn answer(
        &self,
        Paid { measurement, receipt }: Paid,
        outputs: StepFiles,
        remarks: Vec<Remark>,
        options: &Options,
    ) -> Result<Report> {
        let sum = Sum::of_fresh(&self.plan, &measurement)?;
        let mut report = estimate_sum(sum, outputs.answers, receipt, remarks, options)?;
        if let Some(output) = outputs.measurement {
            report.is_delivered |= output.is_stdout();
            report.note_outcome(output.write_bytes(&measurement));
        }
        report.saved = measurement.into();
        Ok(report)
    }
}

/// `geodp stream`.
pub fn stream(source: &str, data: &DataFiles, options: &Options) -> Result<Report> {
    options.check_spending()?;
    let source = Source::read(source, options)?;
    match &source {
        Source::Saved(plan) => timeline_of(plan).map(drop)?,
        Source::Workload(_) if options.steps.is_none() => {
            return Err(wrong("a stream needs its number of steps", "pass --steps T, or name a saved plan"));
        }
        Source::Workload(_) => {}
    }
    let stored = Stored::open(options)?;
    // A retry may come after its data is gone.
    let is_repeat = options.step == Some(stored.steps_taken());
    let input = (!is_repeat).then(|| Input::open(data, source.labels(), options)).transpose()?;
    if matches!(source, Source::Workload(_)) {
        // Other terms may give another plan, and they are the better thing to blame.
        stored.check_stated_terms(options)?;
    }
    let inputs: Vec<PathBuf> = source.inputs().iter().chain(data.paths()).cloned().collect();
    let plan = source.into_plan(options)?;
    let outputs = StepFiles::open(&plan, &inputs, options)?;
    if options.output.is_none() && options.output_dir.is_none() {
        Output::stdout().probe()?;
    }
    let stream = Stream::from_stored(&plan, stored, options)?;
    let read = || input.map_or_else(|| stream.dataset(), |input| input.read(&plan, options));
    let report = stream.take(read, outputs, options)?;
    if is_repeat && data.paths().any(|path| path == Path::new("-")) {
        // Whoever writes to the pipe would otherwise fail.
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    }
    Ok(report)
}

fn timeline_of(plan: &Plan) -> Result<Timeline<'_>> {
    plan.timeline()?.ok_or_else(|| {
        wrong("this plan is for one release", "make it again with --steps T, or use `geodp release`")
    })
}

fn check_is_next(taken: u32, steps: u32, options: &Options) -> Result<()> {
    let next = taken + 1;
    let asked = options.step.unwrap_or(next);
    let again = format!("--step {taken} gives the latest answers again");
    if asked < taken {
        let cause = format!("step {asked} is past, and the state keeps only the answers of step {taken}");
        return Err(wrong(
            cause,
            if taken < steps { format!("{again}, and step {next} is next") } else { again },
        ));
    }
    if taken == steps {
        let cause =
            format!("the stream has taken all {} steps that its budget covers", grouped(steps.into()));
        let fix = format!(
            "{again}; to go on, start a new stream with another --state, which spends a budget again"
        );
        return Err(Error::new(ErrorKind::Exhausted, cause).with_fix(fix));
    }
    if asked > next {
        let cause = format!("--step {asked} would leave a gap, as step {next} is next");
        let fix = match taken {
            0 => "check --state, which has no step yet; a new stream starts with --step 1",
            _ => "take the missing steps first, with no records if they had none",
        };
        return Err(wrong(cause, fix));
    }
    Ok(())
}

/// Where one step's results go.
struct StepFiles {
    answers: AnswerFiles,
    measurement: Option<Output>,
}

impl StepFiles {
    fn open(plan: &Plan, inputs: &[PathBuf], options: &Options) -> Result<Self> {
        let mut files = Files::beside(inputs);
        options.state.iter().try_for_each(|state| files.keep_for_state(state))?;
        let measurement = files.optional_output(options.measurement.as_ref(), Content::Binary)?;
        Ok(Self { answers: AnswerFiles::open(&plan.labels, files, options)?, measurement })
    }

    fn probe(&self) -> Result<()> {
        self.answers.each().chain(&self.measurement).try_for_each(Output::probe)
    }
}

//! From a workload's text, or from saved bytes, to a plan.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use geodp::owned::Workload;
use geodp::{Method, PlanOptions, PrivacyLoss, Status};

use super::forecast::settle;
use super::margins;
use crate::error::{Error, ErrorKind, InFile, Result, quoted, wrong};
use crate::files::{is_saved, read_saved};
use crate::options::{Level, Options, Remark, objective_name};
use crate::plan::{Origin, Plan};
use crate::publication::{largest_table, read_workload};
use crate::report::words::{grouped, number};
use crate::workload::{self, Cumulative, Labels};

impl Plan {
    /// Finds a strategy for a workload such as `prefix:age,identity:region`, or opens the saved plan of that name.
    /// A publication is a workload too: give the name of its `.json` file, or the JSON itself.
    ///
    /// It reads no data and spends nothing: the budget only picks the family of noise.
    pub fn new(workload: &str, options: &Options) -> Result<Self> {
        Source::read(workload, options)?.into_plan(options)
    }

    /// Opens a saved plan. One that has no domain takes that of the options.
    pub fn open(saved: &[u8], options: &Options) -> Result<Self> {
        let mut origin = Origin::default();
        let domain = options.read_domain(&mut origin.inputs)?;
        Self::saved(saved, domain.as_ref(), origin)
    }

    pub(super) fn read(path: &Path, options: &Options) -> Result<Self> {
        if !path.exists() && path.to_string_lossy().contains(':') {
            let fix =
                "this command takes a saved plan, so make one with `geodp plan WORKLOAD BUDGET -o FILE`";
            return Err(wrong("there is no such file", fix).in_file(path));
        }
        let mut origin = Origin { inputs: vec![path.to_owned()], ..Origin::default() };
        let domain = options.read_domain(&mut origin.inputs)?;
        options.stage("opening the plan");
        Self::saved(&read_saved(path)?, domain.as_ref(), origin).in_file(path)
    }

    /// An option that would have made another plan is refused, and not ignored.
    pub(super) fn check_unchanged(&self, options: &Options) -> Result<()> {
        let plan = self.whole()?.view();
        let other_method = options.method.filter(|&method| method != Method::Auto && method != plan.method());
        let other_objective = options.objective.filter(|&objective| objective != plan.objective());
        let is_cumulative =
            Cumulative::new(&options.cumulative, self.labels.domain())?.agrees_with(&self.labels);
        let timeline = self.timeline()?;
        let steps = timeline.map(|timeline| timeline.steps());
        // A window of all the steps is none.
        let window = timeline.map(|timeline| timeline.window().unwrap_or(timeline.steps()));
        let changes = [
            options.steps.filter(|&asked| Some(asked) != steps).map(|steps| format!("--steps {steps}")),
            options
                .window
                .filter(|&asked| steps.map(|steps| asked.min(steps)) != window || window.is_none())
                .map(|window| format!("--window {window}")),
            other_method.map(|method| format!("--method {}", method.name())),
            other_objective.map(|objective| format!("--objective {}", objective_name(objective))),
            options
                .copies
                .filter(|&copies| copies != plan.copies())
                .map(|copies| format!("--copies {copies}")),
            options
                .max_plan_bytes
                .filter(|&limit| limit < plan.stripped_size() as u64)
                .map(|limit| format!("--max-plan-bytes {limit}")),
            (!options.also.is_empty() && options.also != self.origin.also).then(|| "--also".to_owned()),
            (!is_cumulative).then(|| "--cumulative".to_owned()),
            (options.weights.is_some() && options.weights != self.origin.weights)
                .then(|| "--weights".to_owned()),
        ];
        changes.into_iter().flatten().next().map_or(Ok(()), |option| {
            let cause = format!("{option} cannot change a saved plan");
            Err(wrong(cause, "leave it out, or make the plan again with it"))
        })
    }
}

/// A workload or a saved plan. Planning is a step of its own, so that every quick check can come before it.
pub(super) enum Source {
    Workload(Queries),
    Saved(Plan),
}

impl Source {
    pub fn read(text: &str, options: &Options) -> Result<Self> {
        let path = Path::new(text);
        if !is_saved(path) && path.extension().is_none_or(|extension| extension != "plan") {
            return Queries::read(text, options).map(Self::Workload);
        }
        let saved = Plan::read(path, options)?;
        saved.check_unchanged(options).in_file(path)?;
        Ok(Self::Saved(saved))
    }

    pub fn labels(&self) -> &Arc<Labels> {
        match self {
            Self::Workload(Queries { labels, .. }) | Self::Saved(Plan { labels, .. }) => labels,
        }
    }

    pub fn inputs(&self) -> &[PathBuf] {
        match self {
            Self::Workload(queries) => &queries.origin.inputs,
            Self::Saved(plan) => &plan.origin.inputs,
        }
    }

    pub fn into_plan(self, options: &Options) -> Result<Plan> {
        match self {
            Self::Workload(queries) => queries.plan(options),
            Self::Saved(plan) => Ok(plan),
        }
    }
}

/// A workload, with the names of its queries.
pub(super) struct Queries {
    pub workload: Workload,
    labels: Arc<Labels>,
    pub origin: Origin,
    /// A publication's terms, which may be planned apart.
    publication: Option<Box<workload::Workload>>,
}

impl Queries {
    pub fn read(text: &str, options: &Options) -> Result<Self> {
        if is_saved(Path::new(text)) {
            let fix = "name a workload, or describe a plan with `geodp inspect`";
            return Err(
                wrong("geodp saved this file, and it is not a workload", fix).in_file(Path::new(text))
            );
        }
        if options.steps.is_none() && options.window.or(options.min_gap).is_some() {
            let given = if options.window.is_some() { "--window" } else { "--min-gap" };
            return Err(wrong(format!("{given} needs a stream"), "pass --steps T, or leave it out"));
        }
        options.stage("reading the workload");
        let mut inputs = Vec::new();
        let mut parsed = read_workload(text, options, &mut inputs)?;
        let mut remarks = Vec::new();
        for warning in std::mem::take(&mut parsed.warnings) {
            options.remark(Remark::new(Level::Warning, warning), &mut remarks);
        }
        let workload = parsed.to_core(&|term| Some(parsed.terms[term].weight))?;
        let origin = Origin { inputs, remarks, also: options.also.clone(), weights: options.weights.clone() };
        let publication = parsed.labels.contents().map(|_| Box::new(parsed.clone()));
        Ok(Self { workload, labels: Arc::new(parsed.labels), origin, publication })
    }

    /// Plans for the options' budget, or for the one that reaches their `--target-error` or its own margins.
    pub fn plan(&self, options: &Options) -> Result<Plan> {
        if let Some(terms) = self.publication.as_ref().filter(|_| self.labels.has_margins()) {
            return margins::plan(self, terms, options);
        }
        let start = options.starting_loss(options.needs_gaussian(), false)?;
        let plan = self.plan_at(options.loss_to_plan_for(start)?, options.planning(), options)?;
        let loss = options.loss_to_plan_for(settle(&plan, start, options)?)?;
        // With a δ, the best family of noise depends on ε.
        let is_tuned_for_another = plan.whole()?.view().tuned_for().is_some_and(|tuned| tuned != loss);
        if matches!(loss, PrivacyLoss::Approximate { .. }) && is_tuned_for_another {
            return self.plan_at(loss, options.planning(), options);
        }
        Ok(plan)
    }

    pub fn plan_at(&self, loss: PrivacyLoss, planning: PlanOptions, options: &Options) -> Result<Plan> {
        self.plan_of(&self.workload, loss, planning, options)
    }

    /// The same for these queries with other weights. With only some of them, the plan is good for its forecast alone.
    pub fn plan_of(
        &self,
        workload: &Workload,
        loss: PrivacyLoss,
        planning: PlanOptions,
        options: &Options,
    ) -> Result<Plan> {
        let notes = self.labels.to_json();
        let mut planning: PlanOptions = planning;
        planning.notes = notes.as_bytes();
        let plan = options
            .run("planning", |engine| geodp::owned::Plan::with_engine(workload, loss, &planning, engine))
            .map_err(|error| self.blame(error, loss, &planning, options))?;
        Ok(Plan::made(plan, Arc::clone(&self.labels), self.origin.clone()))
    }

    /// Where a publication is too large to plan, this names a table that is so even alone, or else the largest.
    pub fn blame(
        &self,
        error: geodp::Error,
        loss: PrivacyLoss,
        planning: &PlanOptions,
        options: &Options,
    ) -> Error {
        /// Each try walks the whole list.
        const MOST_TRIED: usize = 1000;
        let whole = with_size(error, self.workload.view());
        let Some(terms) = self.publication.as_ref().filter(|_| error.status() == Status::TooLarge) else {
            return whole;
        };
        let refusal = |index: usize| {
            let alone = terms.to_core(&|term| (term == index).then_some(1.0)).ok()?;
            let error = geodp::plan_sizes(alone.view(), loss, planning, options.backend()).err()?;
            Some(Error::from(error).in_table(&self.labels.table_name(index)))
        };
        (0..terms.terms.len().min(MOST_TRIED)).find_map(refusal).unwrap_or_else(|| {
            let largest = quoted(&self.labels.table_name(largest_table(&self.labels)));
            whole.with_fix(format!("the largest table is {largest}"))
        })
    }
}

/// A refusal on grounds of size also says what the size was.
pub(super) fn with_size(error: geodp::Error, workload: &geodp::Workload) -> Error {
    if error.status() != Status::TooLarge {
        return error.into();
    }
    let queries = grouped(workload.queries() as u64);
    let cells = number(workload.cells());
    Error::new(
        ErrorKind::TooLarge,
        format!("the workload has {queries} queries over {cells} cells, and {error}"),
    )
}

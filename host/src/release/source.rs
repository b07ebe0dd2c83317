//! What a command is about: a workload to plan, or a saved plan.

use std::path::Path;

use crate::{Domain, Format, Labels, read_matrix};
use geodp::owned::{Plan, Term, Workload};
use geodp::{Factor, Method, Neighbours, PlanOptions, PrivacyLoss, Status, Strategy};

use crate::files::{is_saved, read_saved};
use crate::options::{Extras, Planning, Reading};
use crate::release::Context;
use crate::report::words::{grouped, number, objective_name};
use crate::stop::{InFile, Result, Stop, wrong};

/// A workload, with the names of its queries.
pub struct Queries {
    pub workload: Workload,
    pub labels: Labels,
}

impl Queries {
    pub fn read(
        cx: &Context,
        text: &str,
        extras: &Extras,
        means: &[String],
        reading: &Reading,
    ) -> Result<Self> {
        if is_saved(Path::new(text)) {
            let fix = "name a workload, or describe a plan with `geodp inspect`";
            return Err(
                wrong("geodp saved this file, and it is not a workload", fix).in_file(Path::new(text))
            );
        }
        cx.console.stage("reading the workload");
        let (domain, format) = (reading.read_domain(&cx.files)?, reading.format());
        let mut load = |name: &str| {
            // The reader reports a missing file itself.
            let _ = cx.files.input(Path::new(name));
            read_matrix(Path::new(name), &format)
        };
        let mut parsed = crate::Workload::parse(text, &extras.also, domain.as_ref(), &mut load)?;
        let weights = extras
            .weights
            .as_ref()
            .map(|path| read_weights(cx, path, &format, parsed.labels.queries()))
            .transpose()?;
        let mut weights = weights.as_deref().unwrap_or_default();
        means.iter().try_for_each(|column| parsed.add_mean(column))?;
        let mut terms = Vec::new();
        for (index, written) in parsed.terms.iter().enumerate() {
            let factors = written.factors.iter().map(|(axis, factor)| Ok((*axis, core_factor(factor)?)));
            let mut term = Term::new(factors.collect::<Result<Vec<_>>>()?);
            term.weight = written.weight;
            term.query_weights =
                weights.split_off(..parsed.labels.term_queries(index) as usize).unwrap_or_default();
            terms.push(term);
        }
        let sizes: Vec<u32> = parsed.axes().iter().map(|axis| axis.size).collect();
        Ok(Self { workload: Workload::new(&sizes, &terms)?, labels: parsed.labels })
    }

    pub fn plan(&self, cx: &Context, loss: PrivacyLoss, options: PlanOptions) -> Result<Plan> {
        let notes = self.labels.to_json();
        let mut options: PlanOptions = options;
        options.notes = notes.as_bytes();
        cx.run("planning", |engine| Plan::with_engine(&self.workload, loss, &options, engine))
            .map_err(|error| with_size(error, self.workload.view()))
    }
}

/// A refusal on grounds of size also says what the size was.
pub fn with_size(error: geodp::Error, workload: &geodp::Workload) -> Stop {
    if error.status() != Status::TooLarge {
        return error.into();
    }
    let (queries, cells) = (grouped(workload.queries() as u64), number(workload.cells()));
    crate::Error::input(format!("the workload has {queries} queries over {cells} cells, and {error}")).into()
}

fn core_factor(factor: &crate::Factor) -> Result<Factor<'_>> {
    Ok(match factor {
        crate::Factor::Total => Factor::Total,
        crate::Factor::Identity => Factor::Identity,
        crate::Factor::Prefix => Factor::Prefix,
        crate::Factor::Ranges => Factor::Ranges,
        crate::Factor::Matrix(matrix) => Factor::row_major(&matrix.entries, matrix.rows, matrix.columns)?,
    })
}

fn read_weights(cx: &Context, path: &Path, format: &Format, queries: u64) -> Result<Vec<f64>> {
    cx.files.input(path)?;
    let weights = read_matrix(path, format)?.entries;
    if weights.len() as u64 != queries {
        let cause = format!("there are {} weights for {queries} queries", weights.len());
        return Err(wrong(cause, "give one for each query, in the order of the answers").in_file(path));
    }
    if let Some(index) = weights.iter().position(|&weight| weight <= 0.0) {
        let cause = format!("weight {} is {}", index + 1, weights[index]);
        return Err(wrong(cause, "make every weight positive; a small one for a query that hardly matters")
            .in_file(path));
    }
    Ok(weights)
}

pub fn plan_options(
    cx: &Context,
    planning: &Planning,
    neighbours: Neighbours,
    max_records: Option<u64>,
) -> PlanOptions<'static> {
    let mut options = PlanOptions::DEFAULT;
    options.method = planning.method.unwrap_or(options.method);
    options.objective = planning.objective.unwrap_or(options.objective);
    options.copies = planning.copies.unwrap_or(options.copies);
    (options.neighbours, options.max_records) = (neighbours, max_records);
    options.allow_unproven = cx.allow_unproven;
    options
}

/// A whole plan, with the names of its queries.
pub struct Planned {
    pub plan: Plan,
    pub labels: Labels,
}

impl Planned {
    pub fn open(cx: &Context, path: &Path, domain: Option<&Domain>) -> Result<Self> {
        let plan = Plan::open(read_plan(cx, path)?).in_file(path)?;
        Ok(Self { labels: labels_of(plan.view(), domain).in_file(path)?, plan })
    }
}

pub fn read_plan(cx: &Context, path: &Path) -> Result<Vec<u8>> {
    if !path.exists() && path.to_string_lossy().contains(':') {
        let fix = "this command takes a saved plan, so make one with `geodp plan WORKLOAD BUDGET -o FILE`";
        return Err(wrong("there is no such file", fix).in_file(path));
    }
    cx.files.input(path)?;
    cx.console.stage("opening the plan");
    read_saved(path)
}

/// The labels in a plan's notes. Other programs write other notes or none, and their queries are numbered.
fn labels_of(plan: &geodp::Plan, domain: Option<&Domain>) -> Result<Labels> {
    let (workload, noted) = (plan.workload(), str::from_utf8(plan.notes()).ok());
    let queries = workload.queries() as u64;
    let fits = |labels: &Labels| {
        labels.queries() == queries && labels.axes().iter().map(|axis| axis.size).eq(workload.axis_sizes())
    };
    let labels = match noted.and_then(|notes| Labels::from_json(notes).ok()).filter(fits) {
        Some(labels) => labels,
        None => Labels::numbered(workload.axis_sizes(), queries)?,
    };
    Ok(if let Some(domain) = domain { labels.with_domain(domain)? } else { labels })
}

/// What tallying and measuring need, from a whole plan or a stripped one.
pub fn open_strategy<'p>(
    bytes: &'p [u8],
    domain: Option<&Domain>,
    for_records: bool,
) -> Result<(Strategy<'p>, Labels)> {
    match geodp::Plan::open(bytes) {
        Ok(plan) => Ok((*plan.strategy(), labels_of(&plan, domain)?)),
        Err(error) if error.status() != Status::Unsupported => Err(error.into()),
        Err(_) if for_records || domain.is_some() => {
            Err(wrong("a stripped plan does not know its columns", "use the whole plan that it came from"))
        }
        Err(_) => {
            let strategy = Strategy::open(bytes)?;
            Ok((strategy, Labels::numbered(strategy.axis_sizes(), 0)?))
        }
    }
}

/// Either kind of `SOURCE`. Planning is a step of its own, so that every quick check can come before it.
pub enum Source {
    Workload(Queries),
    Saved(Planned),
}

impl Source {
    pub fn read(
        cx: &Context,
        text: &str,
        planning: &Planning,
        means: &[String],
        reading: &Reading,
    ) -> Result<Self> {
        let path = Path::new(text);
        if !is_saved(path) && path.extension().is_none_or(|extension| extension != "plan") {
            return Queries::read(cx, text, &planning.extras, means, reading).map(Self::Workload);
        }
        let saved = Planned::open(cx, path, reading.read_domain(&cx.files)?.as_ref())?;
        check_unchanged(saved.plan.view(), planning).in_file(path)?;
        Ok(Self::Saved(saved))
    }

    pub fn labels(&self) -> &Labels {
        match self {
            Self::Workload(Queries { labels, .. }) | Self::Saved(Planned { labels, .. }) => labels,
        }
    }

    pub fn into_plan(self, cx: &Context, loss: PrivacyLoss, options: PlanOptions) -> Result<Planned> {
        match self {
            Self::Workload(queries) => {
                Ok(Planned { plan: queries.plan(cx, loss, options)?, labels: queries.labels })
            }
            Self::Saved(planned) => Ok(planned),
        }
    }
}

/// An option that would have made another plan is refused, and not ignored.
fn check_unchanged(plan: &geodp::Plan, planning: &Planning) -> Result<()> {
    let other_method = planning.method.filter(|&method| method != Method::Auto && method != plan.method());
    let other_objective = planning.objective.filter(|&objective| objective != plan.objective());
    let changes = [
        other_method.map(|method| format!("--method {}", method.name())),
        other_objective.map(|objective| format!("--objective {}", objective_name(objective))),
        planning.copies.filter(|&copies| copies != plan.copies()).map(|copies| format!("--copies {copies}")),
        planning.extras.also.first().map(|_| "--also".to_owned()),
        planning.extras.weights.as_ref().map(|_| "--weights".to_owned()),
    ];
    changes.into_iter().flatten().next().map_or(Ok(()), |option| {
        Err(wrong(
            format!("{option} cannot change a saved plan"),
            "leave it out, or make the plan again with it",
        ))
    })
}

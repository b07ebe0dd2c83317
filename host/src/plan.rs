//! A plan, with the domain and labels that go with it.

use std::path::PathBuf;
use std::sync::Arc;

use geodp::{Status, Strategy, Timeline};
use self_cell::self_cell;

use crate::domain::Domain;
use crate::error::{Error, Result, wrong};
use crate::files::is_prepared;
use crate::options::Remark;
use crate::workload::Labels;

/// A strategy for a workload, with its domain and labels. It is public, and serves any number of releases.
///
/// Clones and threads share one copy.
#[derive(Clone)]
pub struct Plan {
    body: Arc<Body>,
    pub(crate) labels: Arc<Labels>,
    pub(crate) origin: Arc<Origin>,
}

/// What a plan was made from.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    /// No output may replace these files.
    pub inputs: Vec<PathBuf>,
    /// What reading the workload gave cause to say. Every report on the plan starts with these.
    pub remarks: Vec<Remark>,
    /// The options that added to the workload. A saved plan has none.
    pub also: Vec<String>,
    pub weights: Option<PathBuf>,
}

enum Body {
    Whole(geodp::owned::Plan),
    /// With the core's refusal to take it for a whole plan.
    Stripped(Stripped, geodp::Error),
}

self_cell!(
    struct Stripped {
        owner: Vec<u8>,
        #[covariant]
        dependent: Strategy,
    }
);

impl Plan {
    /// Its bytes, as `geodp plan -o` saves them.
    pub fn as_bytes(&self) -> &[u8] {
        match &*self.body {
            Body::Whole(plan) => plan.view().as_bytes(),
            Body::Stripped(stripped, _) => stripped.borrow_owner(),
        }
    }

    pub(crate) fn made(plan: geodp::owned::Plan, labels: Arc<Labels>, origin: Origin) -> Self {
        Self { body: Arc::new(Body::Whole(plan)), labels, origin: Arc::new(origin) }
    }

    /// Opens a whole plan or a stripped one.
    pub(crate) fn saved(bytes: &[u8], domain: Option<&Domain>, origin: Origin) -> Result<Self> {
        if is_prepared(bytes) {
            let cause = "this is a prepared plan, which only a device can run";
            return Err(wrong(cause, "use the whole plan that it came from"));
        }
        let (body, labels) = match geodp::owned::Plan::open(bytes.to_vec()) {
            Ok(plan) => {
                let labels = labels_of(plan.view())?;
                (Body::Whole(plan), labels)
            }
            Err(error) if error.status() != Status::Unsupported => return Err(error.into()),
            Err(_) if domain.is_some() => return Err(no_columns()),
            Err(refusal) => {
                let stripped = Stripped::try_new(bytes.to_vec(), |bytes| Strategy::open(bytes))?;
                let labels = Labels::numbered(stripped.borrow_dependent().axis_sizes(), 0)?;
                (Body::Stripped(stripped, refusal), labels)
            }
        };
        let labels = if let Some(domain) = domain { labels.with_domain(domain)? } else { labels };
        Ok(Self { body: Arc::new(body), labels: Arc::new(labels), origin: Arc::new(origin) })
    }

    /// What tallying and measuring need.
    pub(crate) fn strategy(&self) -> &Strategy<'_> {
        match &*self.body {
            Body::Whole(plan) => plan.view().strategy(),
            Body::Stripped(stripped, _) => stripped.borrow_dependent(),
        }
    }

    /// None for one release.
    pub(crate) fn timeline(&self) -> Result<Option<Timeline<'_>>> {
        Ok(self.strategy().timeline()?)
    }

    /// What everything else needs.
    pub(crate) fn whole(&self) -> Result<&geodp::owned::Plan> {
        match &*self.body {
            Body::Whole(plan) => Ok(plan),
            Body::Stripped(_, refusal) => Err((*refusal).into()),
        }
    }
}

pub(crate) fn no_columns() -> Error {
    wrong("a stripped plan does not know its columns", "use the whole plan that it came from")
}

/// The labels in a plan's notes. Other programs write other notes or none, and their queries are numbered.
fn labels_of(plan: &geodp::Plan) -> Result<Labels> {
    let queries = plan.workload().queries() as u64;
    let sizes = || plan.strategy().axis_sizes();
    let fits = |labels: &Labels| {
        labels.queries() == queries && labels.axes().iter().map(|axis| axis.size).eq(sizes())
    };
    let noted = str::from_utf8(plan.notes()).ok().and_then(|notes| Labels::from_json(notes).ok());
    noted.filter(fits).map_or_else(|| Labels::numbered(sizes(), queries), Ok)
}

//! All that is needed to read data for a workload and to name its answers, without its matrices.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Axis, Contents, LabelRows, axes};
use crate::domain::{Column, Domain};
use crate::error::{Error, Result};

/// The axes, the domain and the names of the queries. A saved plan carries this as JSON.
#[derive(Clone, Debug)]
pub struct Labels {
    domain: Option<Arc<Domain>>,
    axes: Vec<Axis>,
    terms: Vec<Vec<(usize, Queries)>>,
    /// For each axis, the positions of its columns in the domain.
    positions: Vec<Vec<usize>>,
    queries: u64,
    /// Only a publication has any.
    contents: Option<Contents>,
    /// Whether the domain came from a saved plan alone. A stranger may have written it to steer how a file is read.
    pub(crate) is_foreign: bool,
    /// Whether a saved plan chose the columns in use, whoever gave the domain.
    pub(crate) is_saved: bool,
}

/// What a factor's queries mean.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Queries {
    /// The sum of all cells.
    Total,
    /// Each cell.
    Identity,
    /// The cells up to each.
    Prefix,
    /// Every run of cells.
    Ranges,
    /// The column's named groups.
    Groups,
    /// The sum of the column's midpoints.
    Sum,
    /// The number of the column's values that are not blank.
    Count,
    /// The rows of a user's matrix.
    Matrix {
        /// Its file's name, without folders or extension.
        name: String,
        /// How many rows it has.
        rows: u64,
        /// Their labels, if the file gave any.
        labels: Option<Vec<String>>,
    },
    /// Every run of exactly this many cells.
    Windows(u32),
    /// Groups of the column that a publication names.
    Grouping {
        /// What they are together, such as "region".
        name: String,
        /// The name of each.
        labels: Vec<String>,
    },
}

impl Queries {
    /// Whether each query adds up one run of bins.
    pub fn is_runs(&self) -> bool {
        matches!(self, Self::Identity | Self::Prefix | Self::Ranges | Self::Windows(_))
    }

    /// What stands before the colon in a workload.
    pub fn name(&self) -> &str {
        match self {
            Self::Total => "total",
            Self::Identity => "identity",
            Self::Prefix => "prefix",
            Self::Ranges => "ranges",
            Self::Windows(_) => "windows",
            Self::Groups => "groups",
            Self::Sum => "sum",
            Self::Count => "count",
            Self::Matrix { name, .. } | Self::Grouping { name, .. } => name,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Saved<A, T, C> {
    /// Canonical text rather than an object, so that it is read by the same checks as a file.
    domain: Option<String>,
    axes: A,
    terms: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    publication: Option<C>,
}

fn damaged() -> Error {
    Error::input("the plan's labels are damaged, or from a later version").with_fix("make the plan again")
}

impl Labels {
    /// Checks that the parts agree, as they may have come from a damaged plan.
    pub(super) fn new(
        domain: Option<Arc<Domain>>,
        axes: Vec<Axis>,
        terms: Vec<Vec<(usize, Queries)>>,
    ) -> Result<Self> {
        let locate = |axis: &Axis| {
            let mut positions = Vec::new();
            let mut cells = 1u32;
            for name in &axis.columns {
                let domain = domain.as_ref()?;
                let position = domain.position(name).ok()?;
                cells = cells.checked_mul(domain.columns()[position].size())?;
                positions.push(position);
            }
            (axis.size > 0 && (domain.is_none() || cells == axis.size)).then_some(positions)
        };
        let positions = axes.iter().map(locate).collect::<Option<Vec<_>>>().ok_or_else(damaged)?;
        let mut labels = Self {
            domain,
            axes,
            terms,
            positions,
            queries: 0,
            contents: None,
            is_foreign: false,
            is_saved: false,
        };
        let is_sound = |term: &Vec<(usize, Queries)>| {
            term.is_sorted_by(|a, b| a.0 < b.0)
                && term
                    .iter()
                    .all(|(axis, queries)| *axis < labels.axes.len() && labels.count(*axis, queries) > 0)
        };
        if labels.axes.is_empty() || !labels.terms.iter().all(is_sound) {
            return Err(damaged());
        }
        labels.queries =
            (0..labels.terms.len()).map(|term| labels.term_queries(term)).fold(0, u64::saturating_add);
        if labels.queries == u64::MAX {
            return Err(Error::input("the workload has more queries than the limit of 2^64")
                .with_fix("use fewer factors, or marginals on a few attributes at a time"));
        }
        Ok(labels)
    }

    /// For a plan that carries no labels: axes of these sizes, and queries known only by their numbers.
    pub fn numbered(sizes: impl IntoIterator<Item = u32>, queries: u64) -> Result<Self> {
        let axes = sizes.into_iter().map(|size| Axis { size, columns: Vec::new() });
        Ok(Self { queries, is_foreign: true, is_saved: true, ..Self::new(None, axes.collect(), Vec::new())? })
    }

    /// Each cell of the same grid, the first axis varying slowest.
    pub fn of_cells(&self) -> Result<Self> {
        let every_cell = (0..self.axes.len()).map(|axis| (axis, Queries::Identity)).collect();
        Self::new(self.domain.clone(), self.axes.clone(), vec![every_cell])
    }

    /// The axes that label one term's answers. Without a domain they are known by their places, so all of them stay.
    pub(crate) fn axes_of(&self, term: usize) -> Vec<usize> {
        match self.terms.get(term).filter(|_| self.domain.is_some()) {
            Some(factors) => {
                factors.iter().filter(|factor| factor.1 != Queries::Total).map(|factor| factor.0).collect()
            }
            None => (0..self.axes.len()).collect(),
        }
    }

    /// One term alone, over [`Self::axes_of`].
    pub(crate) fn of_term(&self, term: usize) -> Self {
        let Some(factors) = self.terms.get(term) else { return self.clone() };
        let kept = self.axes_of(term);
        let moved =
            |(axis, queries): &(usize, Queries)| Some((kept.binary_search(axis).ok()?, queries.clone()));
        let mut axes: Vec<Axis> = kept.iter().map(|&axis| self.axes[axis].clone()).collect();
        if axes.is_empty() {
            axes.push(Axis { size: 1, columns: Vec::new() });
        }
        Self::new(self.domain.clone(), axes, vec![factors.iter().filter_map(moved).collect()])
            .expect("a part of sound labels is sound")
    }

    /// The JSON that a plan keeps.
    pub fn to_json(&self) -> String {
        let saved = Saved {
            domain: self.domain().map(Domain::to_json),
            axes: &self.axes,
            terms: &self.terms,
            publication: self.contents(),
        };
        serde_json::to_string(&saved).expect("lists, text and integers always serialise")
    }

    /// Reads what [`Self::to_json`] wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        let saved: Saved<_, _, _> = serde_json::from_str(text).map_err(|_| damaged())?;
        let domain = saved.domain.map(|text| Domain::from_json(&text)).transpose().map_err(|_| damaged())?;
        let labels = Self::new(domain.map(Arc::new), saved.axes, saved.terms)?;
        Ok(Self { is_foreign: true, is_saved: true, ..labels.with_contents(saved.publication)? })
    }

    /// These labels over `domain`. Axes that have only sizes take its columns in order. If there is a
    /// domain already, it must be the same one.
    pub fn with_domain(&self, domain: &Domain) -> Result<Self> {
        match &self.domain {
            Some(own) if own.to_json() == domain.to_json() => {
                return Ok(Self { is_foreign: false, ..self.clone() });
            }
            Some(_) => {
                return Err(Error::input("the domain differs from the one in the plan")
                    .with_fix("leave out --domain, or make the plan again with this one"));
            }
            None => {}
        }
        let sizes: Vec<u64> = self.axes.iter().map(|axis| axis.size.into()).collect();
        let spans = axes::cover(domain, &(0..domain.columns().len()).collect::<Vec<_>>(), &sizes)?;
        let axes = self.axes.iter().zip(spans).map(|(axis, span)| Axis {
            size: axis.size,
            columns: domain.columns()[span].iter().map(|column| column.name().to_owned()).collect(),
        });
        Ok(Self {
            queries: self.queries,
            is_saved: self.is_saved,
            contents: self.contents.clone(),
            ..Self::new(Some(Arc::new(domain.clone())), axes.collect(), self.terms.clone())?
        })
    }

    /// The whole domain, with the columns that no query uses.
    pub fn domain(&self) -> Option<&Domain> {
        self.domain.as_deref()
    }

    pub(super) fn shared_domain(&self) -> Option<Arc<Domain>> {
        self.domain.clone()
    }

    pub(crate) fn with_contents(self, contents: Option<Contents>) -> Result<Self> {
        contents.iter().try_for_each(|contents| contents.check(&self))?;
        Ok(Self { contents, ..self })
    }

    pub(crate) fn contents(&self) -> Option<&Contents> {
        self.contents.as_ref()
    }

    /// The axes of the grid of cells.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The column of an axis that has exactly one.
    pub fn column(&self, axis: usize) -> Option<&Column> {
        let &[position] = &self.positions.get(axis)?[..] else { return None };
        self.domain.as_ref().map(|domain| &domain.columns()[position])
    }

    /// The columns of an axis, the slowest first.
    pub fn columns(&self, axis: usize) -> impl Iterator<Item = &Column> {
        self.positions[axis].iter().filter_map(|&position| self.domain.as_ref()?.columns().get(position))
    }

    /// Each term's factors, by increasing axis.
    pub fn terms(&self) -> &[Vec<(usize, Queries)>] {
        &self.terms
    }

    /// The number of queries.
    pub fn queries(&self) -> u64 {
        self.queries
    }

    /// The number of queries in one term.
    pub fn term_queries(&self, term: usize) -> u64 {
        self.terms[term].iter().map(|(axis, queries)| self.count(*axis, queries)).fold(1, u64::saturating_mul)
    }

    /// The number of queries in a factor; zero if it is not sound.
    pub fn count(&self, axis: usize, queries: &Queries) -> u64 {
        let size = u64::from(self.axes[axis].size);
        match queries {
            Queries::Total | Queries::Sum | Queries::Count => 1,
            Queries::Identity | Queries::Prefix => size,
            Queries::Ranges => size * (size + 1) / 2,
            Queries::Windows(0) => 0,
            Queries::Windows(width) => (size + 1).saturating_sub((*width).into()),
            Queries::Groups => self.column(axis).map_or(0, |column| column.groups().len() as u64),
            Queries::Grouping { labels, .. } => labels.len() as u64,
            Queries::Matrix { rows, labels: Some(labels), .. } if *rows != labels.len() as u64 => 0,
            Queries::Matrix { rows, .. } => *rows,
        }
    }

    /// Each summed column, with the most by which binning can move one record's value.
    pub fn binning_errors(&self) -> Vec<(&str, f64)> {
        let summed = self.terms.iter().flatten().filter(|(_, queries)| *queries == Queries::Sum);
        let axes: BTreeSet<usize> = summed.map(|(axis, _)| *axis).collect();
        let columns = axes.into_iter().filter_map(|axis| self.column(axis));
        columns.map(|column| (column.name(), column.binning_error())).collect()
    }

    /// The heading of each label column: one for each axis.
    pub fn header(&self) -> Vec<String> {
        if self.terms.is_empty() {
            return vec!["query".to_owned()];
        }
        let heading = |(index, axis): (usize, &Axis)| match (&axis.columns[..], self.axes.len()) {
            _ if self.is_bare_matrix() => "query".to_owned(),
            ([], 1) => "query".to_owned(),
            ([], _) => format!("axis{}", index + 1),
            (columns, _) => columns.join("*"),
        };
        let mut header: Vec<String> = self.axes.iter().enumerate().map(heading).collect();
        // Beside other terms, an axis may hold a column's own bins too.
        if let [factors] = &self.terms[..] {
            for (axis, queries) in factors {
                if let Queries::Grouping { name, .. } = queries {
                    header[*axis].clone_from(name);
                }
            }
        }
        header
    }

    /// A term as a workload would name it, such as `prefix:age,identity:sex`. Numbered queries have no name.
    pub fn term_name(&self, term: usize) -> String {
        let factor = |(axis, queries): &(usize, Queries)| {
            let Axis { size, columns } = &self.axes[*axis];
            let over = if columns.is_empty() { size.to_string() } else { columns.join("*") };
            match queries {
                Queries::Matrix { name, .. } if self.is_bare_matrix() || columns.is_empty() => name.clone(),
                Queries::Windows(width) => format!("windows:{width}:{over}"),
                _ => format!("{}:{over}", queries.name()),
            }
        };
        match self.terms.get(term).map(Vec::as_slice) {
            None => String::new(),
            Some([]) => "total".to_owned(),
            Some(factors) => factors.iter().map(factor).collect::<Vec<_>>().join(","),
        }
    }

    /// The labels of each query in turn.
    pub fn rows(&self) -> LabelRows<'_> {
        LabelRows::new(self)
    }

    /// The labels of some of the queries, by their numbers.
    pub fn rows_at(&self, queries: impl IntoIterator<Item = usize>) -> BTreeMap<usize, Vec<String>> {
        let mut rows = self.rows();
        let mut next = 0;
        let row = |query: usize| {
            (std::mem::replace(&mut next, query + 1)..query).for_each(|_| _ = rows.next_row());
            Some((query, rows.next_row()?.to_vec()))
        };
        queries.into_iter().collect::<BTreeSet<_>>().into_iter().filter_map(row).collect()
    }

    pub(super) fn is_bare_matrix(&self) -> bool {
        self.axes.len() == 1
            && matches!(&self.terms[..], [term] if matches!(term[..], [(_, Queries::Matrix { .. })]))
    }
}

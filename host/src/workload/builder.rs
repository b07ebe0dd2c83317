//! Collects the terms of a workload on one grid of cells.

use std::ops::Range;
use std::sync::Arc;

use super::axes::Axes;
use super::syntax::{self, Over, Written};
use super::{Cumulative, Factor, Labels, Matrix, Placed, Queries, Term, Workload, marginals, product};
use crate::domain::Domain;
use crate::error::Result;

pub(crate) struct Builder<'a> {
    axes: Axes<'a>,
    pub terms: Vec<Term>,
    names: Vec<Vec<(usize, Queries)>>,
    warnings: Vec<String>,
}

/// Queries on one column of the domain.
#[derive(Clone)]
pub(crate) struct OnColumn {
    pub position: usize,
    pub queries: Queries,
    /// Only if the column itself does not give the entries.
    pub matrix: Option<Arc<Matrix>>,
}

impl<'a> Builder<'a> {
    pub fn new(domain: Option<&'a Domain>) -> Self {
        Self { axes: Axes::new(domain), terms: Vec::new(), names: Vec::new(), warnings: Vec::new() }
    }

    /// Adds a written workload, which may end in `@WEIGHT`. `load` gives the matrix of each file that it names.
    pub fn add_text(
        &mut self,
        text: &str,
        cumulative: &mut Cumulative,
        load: &mut dyn FnMut(&str) -> Result<Matrix>,
    ) -> Result<Range<usize>> {
        let first = self.terms.len();
        let (text, weight) = syntax::weighted(text, self.axes.domain)?;
        if let Some(tables) = syntax::marginals(text) {
            for mut table in marginals::expand(tables, &mut self.axes)? {
                cumulative.apply(&mut table, &self.axes);
                self.push(table, weight);
            }
        } else {
            let factors = syntax::product(text, self.axes.domain, load)?;
            let factors = product(factors, &mut self.axes, &mut self.warnings)?;
            self.push(factors, weight);
        }
        Ok(first..self.terms.len())
    }

    /// Adds one product, and gives its term's number.
    pub fn add_columns(&mut self, columns: impl IntoIterator<Item = OnColumn>) -> Result<usize> {
        let written = |OnColumn { position, queries, matrix }| Written {
            queries,
            over: Over::Column(position),
            matrix,
        };
        let factors =
            product(columns.into_iter().map(written).collect(), &mut self.axes, &mut self.warnings)?;
        self.push(factors, None);
        Ok(self.terms.len() - 1)
    }

    fn push(&mut self, mut factors: Vec<Placed>, weight: Option<f64>) {
        factors.sort_by_key(|factor| factor.0);
        let split = |(axis, factor, queries)| ((axis, factor), (axis, queries));
        let (factors, queries) = factors.into_iter().map(split).unzip();
        self.terms.push(Term { weight: weight.unwrap_or(1.0), is_weighted: weight.is_some(), factors });
        self.names.push(queries);
    }

    /// The counts that a term's answers are worked out from.
    pub fn cells(&self, term: usize) -> f64 {
        let used = self.terms[term].factors.iter().filter(|(_, factor)| !matches!(factor, Factor::Total));
        used.map(|(axis, _)| f64::from(self.axes.size(*axis))).product()
    }

    pub fn finish(self) -> Result<Workload> {
        let domain = self.axes.domain.cloned().map(Arc::new);
        let labels = Labels::new(domain, self.axes.finish()?, self.names)?;
        Ok(Workload { terms: self.terms, labels, warnings: self.warnings, query_weights: Vec::new() })
    }
}

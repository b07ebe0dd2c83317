//! The sums and counts that a column's mean is made of.

use std::sync::Arc;

use super::{Axis, Factor, Labels, Queries, Term, Workload};
use crate::error::{Error, Result, quoted};
use crate::workload::Matrix;

impl Workload {
    /// Adds whatever the mean of a column still needs: its sum, and beside each of its sums a count.
    pub fn add_mean(&mut self, name: &str) -> Result<()> {
        let no_domain = || Error::input("a mean needs a domain").with_fix("pass --domain FILE");
        let domain = self.labels.domain().ok_or_else(no_domain)?.clone();
        let column = domain.column(name)?;
        let mut axes = self.axes().to_vec();
        let mut names = self.labels.terms().to_vec();
        let axis = axes.iter().position(|axis| axis.columns.iter().any(|own| own == column.name()));
        let axis = axis.unwrap_or_else(|| {
            axes.push(Axis { size: column.size(), columns: vec![column.name().to_owned()] });
            axes.len() - 1
        });
        if axes[axis].columns.len() > 1 {
            let cause = format!("{} shares its queries with other columns, so it has no mean", quoted(name));
            return Err(Error::input(cause).with_fix("name each column in the workload"));
        }
        super::check_entries(1, column)?;
        let row = |entries: Vec<f64>| {
            Matrix::new(1, entries.len(), entries).map(|row| Factor::Matrix(Arc::new(row)))
        };
        let midpoints = column.midpoints()?;
        // Weights put a sum's error on the same footing as a count's.
        let scale = (midpoints.iter().map(|value| value * value).sum::<f64>() / midpoints.len() as f64)
            .clamp(1e-20, 1e20);

        if !names.iter().any(|term| term.contains(&(axis, Queries::Sum))) {
            self.terms.push(Term { weight: 1.0 / scale, factors: vec![(axis, row(midpoints)?)] });
            names.push(vec![(axis, Queries::Sum)]);
        }
        let not_blank = (0..column.size()).map(|bin| f64::from(column.bounds(bin).is_some()));
        let count = row(not_blank.collect())?;
        self.labels = Labels::new(Some(domain.clone()), axes.clone(), names.clone())?;
        for sum in 0..names.len() {
            let Some(place) = names[sum].iter().position(|factor| *factor == (axis, Queries::Sum)) else {
                continue;
            };
            if self.labels.count_beside(sum, axis).is_none() {
                let mut term = self.terms[sum].clone();
                let mut name = names[sum].clone();
                term.weight *= scale;
                term.factors[place].1 = count.clone();
                name[place].1 = Queries::Count;
                self.terms.push(term);
                names.push(name);
            }
        }
        self.labels = Labels::new(Some(domain.clone()), axes, names)?;
        Ok(())
    }
}

impl Labels {
    /// The term that counts, query for query, the values that the term `sum` adds up on this axis.
    pub fn count_beside(&self, sum: usize, axis: usize) -> Option<usize> {
        let has_blanks = self.column(axis)?.has_missing();
        let elsewhere = |term: usize| {
            self.terms()[term].iter().filter(move |(own, queries)| *own != axis && *queries != Queries::Total)
        };
        (0..self.terms().len()).find(|&term| {
            let counts = match self.terms()[term].iter().find(|(own, _)| *own == axis) {
                Some((_, Queries::Count)) => true,
                None | Some((_, Queries::Total)) => !has_blanks,
                Some(_) => false,
            };
            counts && elsewhere(term).eq(elsewhere(sum))
        })
    }
}

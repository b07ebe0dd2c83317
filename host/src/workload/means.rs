//! The sums and counts that a column's mean is made of, and what a sum weighs.

use super::{Axis, Factor, Labels, Queries, Term, Workload, of_column};
use crate::error::{Error, Result, quoted};

impl Workload {
    /// Adds whatever the mean of a column still needs: its sum, and beside each of its sums a count.
    pub fn add_mean(&mut self, name: &str) -> Result<()> {
        let no_domain = || Error::input("a mean needs a domain").with_fix("pass --domain FILE");
        let domain = self.labels.shared_domain().ok_or_else(no_domain)?;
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
        let midpoints = of_column(&Queries::Sum, column)?;
        let scale = squared_scale(&midpoints);
        if !names.iter().any(|term| term.contains(&(axis, Queries::Sum))) {
            self.terms.push(Term { weight: 1.0, is_weighted: false, factors: vec![(axis, midpoints)] });
            names.push(vec![(axis, Queries::Sum)]);
        }
        let count = of_column(&Queries::Count, column)?;
        self.labels = Labels::new(Some(domain.clone()), axes.clone(), names.clone())?;
        for sum in 0..names.len() {
            let Some(place) = names[sum].iter().position(|factor| *factor == (axis, Queries::Sum)) else {
                continue;
            };
            if self.labels.count_beside(sum, axis).is_none() {
                let mut term = self.terms[sum].clone();
                let mut name = names[sum].clone();
                if term.is_weighted {
                    term.weight *= scale;
                }
                term.factors[place].1 = count.clone();
                name[place].1 = Queries::Count;
                self.terms.push(term);
                names.push(name);
            }
        }
        self.labels = Labels::new(Some(domain.clone()), axes, names)?;
        Ok(())
    }

    /// Makes each sum that was given no weight count as a count would. Left as it is, it would take all the budget.
    pub(crate) fn weigh_sums(&mut self) {
        if self.terms.len() == 1 {
            return;
        }
        for index in 0..self.terms.len() {
            if !self.terms[index].is_weighted {
                self.terms[index].weight = Term::usable(self.terms[index].weight * self.usual_weight(index));
            }
        }
    }

    /// 1 for counts, and for a sum the inverse square of its largest midpoint.
    pub(crate) fn usual_weight(&self, term: usize) -> f64 {
        let factors = self.terms[term].factors.iter().zip(&self.labels.terms()[term]);
        let sums = factors.filter(|(_, (_, queries))| *queries == Queries::Sum);
        Term::usable(sums.map(|((_, factor), _)| squared_scale(factor).recip()).product())
    }
}

/// The square of the most that one record adds to a sum.
fn squared_scale(sum: &Factor) -> f64 {
    let largest = sum.largest_entry();
    if largest > 0.0 { largest * largest } else { 1.0 }
}

impl Labels {
    /// The term that counts, query for query, the values that the term `sum` adds up on this axis.
    pub fn count_beside(&self, sum: usize, axis: usize) -> Option<usize> {
        let counts_all = self.column(axis).map(|column| column.ordered_bins() == column.size())?;
        let elsewhere = |term: usize| {
            self.terms()[term].iter().filter(move |(own, queries)| *own != axis && *queries != Queries::Total)
        };
        (0..self.terms().len()).find(|&term| {
            let counts = match self.terms()[term].iter().find(|(own, _)| *own == axis) {
                Some((_, Queries::Count)) => true,
                None | Some((_, Queries::Total)) => counts_all,
                Some(_) => false,
            };
            counts && elsewhere(term).eq(elsewhere(sum))
        })
    }
}

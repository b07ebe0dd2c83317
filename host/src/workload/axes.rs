//! Gives each factor its axis, so that all the workloads of a release share one grid of cells.

use std::collections::HashMap;
use std::ops::Range;

use super::Axis;
use super::syntax::Over;
use crate::domain::{Column, Domain};
use crate::error::{Error, Result, listed, quoted};
use crate::limits;

pub(super) struct Axes<'a> {
    pub domain: Option<&'a Domain>,
    axes: Vec<Axis>,
    /// The axis of each column in use, by position in the domain.
    axis_of: HashMap<usize, usize>,
}

impl<'a> Axes<'a> {
    pub fn new(domain: Option<&'a Domain>) -> Self {
        Self { domain, axes: Vec::new(), axis_of: HashMap::new() }
    }

    /// The number of cells, once the grid is known.
    pub fn cells(&self) -> Option<u64> {
        self.axes.iter().map(|axis| u64::from(axis.size)).reduce(u64::saturating_mul)
    }

    pub fn size(&self, axis: usize) -> u32 {
        self.axes[axis].size
    }

    /// The column of an axis that has exactly one.
    pub fn column(&self, axis: usize) -> Option<&'a Column> {
        let [name] = &self.axes[axis].columns[..] else { return None };
        self.domain?.column(name).ok()
    }

    /// The axes of each factor of a product. A factor that is flagged may be split over several.
    pub fn place(&mut self, factors: &[(Over, bool)]) -> Result<Vec<Vec<usize>>> {
        if factors.len() > limits::COLUMNS {
            let cause = format!("{} attributes are over the limit of {}", factors.len(), limits::COLUMNS);
            return Err(Error::input(cause).with_fix("use fewer"));
        }
        let sizes = factors
            .iter()
            .filter_map(|factor| if let Over::Cells(size) = factor.0 { Some(size) } else { None });
        let sizes: Vec<u64> = sizes.collect();
        let Some(domain) = self.domain else { return self.place_by_size(&sizes) };

        let mut named = vec![false; domain.columns().len()];
        for (over, _) in factors {
            if let &Over::Column(position) = over
                && std::mem::replace(&mut named[position], true)
            {
                let name = quoted(domain.columns()[position].name());
                return Err(Error::input(format!("the column {name} is in one product twice"))
                    .with_fix("put the second workload in --also"));
            }
        }
        let rest: Vec<usize> = (0..named.len()).filter(|&position| !named[position]).collect();
        let mut spans = cover(domain, &rest, &sizes)?.into_iter();
        let place = |&(over, splits): &(Over, bool)| {
            let columns = match &over {
                Over::Column(position) => std::slice::from_ref(position),
                _ => &rest[spans.next().unwrap_or_default()],
            };
            let chunk = if splits { 1 } else { columns.len() };
            columns.chunks(chunk).map(|columns| self.axis_for(domain, columns)).collect()
        };
        factors.iter().map(place).collect()
    }

    /// Without a domain, the first workload sets the grid and the others must have the same.
    fn place_by_size(&mut self, sizes: &[u64]) -> Result<Vec<Vec<usize>>> {
        if self.axes.is_empty() {
            self.axes = sizes.iter().map(|&size| axis(size, Vec::new())).collect::<Result<_>>()?;
        }
        let known: Vec<u64> = self.axes.iter().map(|axis| u64::from(axis.size)).collect();
        if known != sizes {
            let cause =
                format!("one workload is over {} cells, and another over {}", shape(&known), shape(sizes));
            return Err(Error::input(cause).with_fix(
                "give each the same sizes, with total:N for an axis that it ignores, or name columns of a --domain",
            ));
        }
        Ok((0..sizes.len()).map(|axis| vec![axis]).collect())
    }

    fn axis_for(&mut self, domain: &Domain, positions: &[usize]) -> Result<usize> {
        let columns = positions.iter().map(|&position| &domain.columns()[position]);
        let names: Vec<String> = columns.clone().map(|column| column.name().to_owned()).collect();
        if let Some(&axis) = positions.iter().find_map(|position| self.axis_of.get(position)) {
            let other = &self.axes[axis].columns;
            if *other == names {
                return Ok(axis);
            }
            let joined = listed(if names.len() > 1 { &names } else { other }.iter().map(String::as_str));
            return Err(Error::input(format!(
                "one workload takes {joined} as one axis, and another does not"
            ))
            .with_fix("write both as matrices over the same columns, or both as products by column"));
        }
        let size = columns.fold(1, |size: u64, column| size.saturating_mul(column.size().into()));
        self.axis_of.extend(positions.iter().map(|&position| (position, self.axes.len())));
        self.axes.push(axis(size, names)?);
        Ok(self.axes.len() - 1)
    }

    pub fn finish(self) -> Result<Vec<Axis>> {
        match self.domain {
            _ if !self.axes.is_empty() => Ok(self.axes),
            Some(_) => Ok(vec![axis(1, Vec::new())?]),
            None => {
                Err(Error::input("total does not say over what").with_fix("write total:N, or pass --domain"))
            }
        }
    }
}

fn axis(size: u64, columns: Vec<String>) -> Result<Axis> {
    let size = size.try_into().map_err(|_| {
        Error::input(format!("an axis of {size} cells is over the limit of {}", u32::MAX))
            .with_fix("use wider bins, or a product of shorter axes")
    })?;
    Ok(Axis { size, columns })
}

/// Deals out `positions`, in order and to the last, so that the bins of each share multiply to its size.
pub(super) fn cover(domain: &Domain, positions: &[usize], sizes: &[u64]) -> Result<Vec<Range<usize>>> {
    let bins: Vec<u64> = positions.iter().map(|&position| domain.columns()[position].size().into()).collect();
    let mut spans = Vec::new();
    let mut end = 0;
    for (index, &size) in sizes.iter().enumerate() {
        let start = end;
        let mut cells = 1u64;
        let is_last = index + 1 == sizes.len();
        while end < bins.len() && (cells < size || end == start || is_last) {
            cells = cells.saturating_mul(bins[end]);
            end += 1;
        }
        if cells != size || end == start {
            let example = domain.columns()[positions.first().copied().unwrap_or(0)].name();
            let wanted = shape(sizes);
            let left = if bins.is_empty() { "no".into() } else { shape(&bins) };
            let cause =
                format!("the workload is over {wanted} cells, but the domain has {left} cells for it");
            return Err(Error::input(cause).with_fix(format!(
                "name the column of each factor, as in prefix:{example} or FILE.csv:{example}"
            )));
        }
        spans.push(start..end);
    }
    Ok(spans)
}

fn shape(sizes: &[u64]) -> String {
    sizes.iter().map(u64::to_string).collect::<Vec<_>>().join("x")
}

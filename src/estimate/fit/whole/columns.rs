//! What one record adds to a factor's answers, in coordinates where that is a few numbers.
//!
//! A record changes half of a CDF. Its change is a step, though, and a step has only about `log n` Haar coefficients. That basis is
//! orthonormal, so distances between answers stay as they are. Windows are two steps. Ranges are the differences among
//! `n + 1` prefixes, so their squared distance is `n + 1` times that of the prefixes about their mean.

use core::ops::Range;

use crate::workload::{AxisKind, AxisQueries};

#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    pub queries: AxisQueries<'a>,
    /// How the coordinates are laid out: as the queries are, or one for each bin.
    kind: AxisKind<'a>,
    /// The largest entry. Coordinates are in these, so that no scale of matrix overflows.
    unit: f64,
}

impl<'a> Columns<'a> {
    pub fn new(queries: AxisQueries<'a>) -> Self {
        Self { queries, kind: queries.kind, unit: queries.largest_entry() }
    }

    /// For prefixes and ranges, the bins' own counts in their place.
    pub fn by_bin(self) -> Self {
        if self.queries.is_intervals() { Self { kind: AxisKind::Identity, ..self } } else { self }
    }

    pub fn coordinates(&self) -> usize {
        match self.kind {
            AxisKind::Identity => self.queries.cells,
            AxisKind::Ranges => self.queries.cells + 1,
            _ => self.queries.rows(),
        }
    }

    /// Calls `visit(coordinate, value)` for each value of a bin that is not zero, in increasing order of coordinate.
    pub fn visit(&self, bin: usize, visit: &mut dyn FnMut(usize, f64)) {
        let all = 0..self.coordinates();
        let run = match self.kind {
            AxisKind::Total => return visit(0, 1.0),
            AxisKind::Identity => return visit(bin, 1.0),
            AxisKind::Matrix(entries) => {
                let column = all.map(|row| (row, entries.get(row * self.queries.cells + bin) / self.unit));
                return column.filter(|&(_, value)| value != 0.0).for_each(|(row, value)| visit(row, value));
            }
            AxisKind::Ranges => {
                let scale = libm::sqrt(all.end as f64);
                return visit_details(&(bin + 1..all.end), all, &mut |middle, value| {
                    visit(middle, scale * value)
                });
            }
            AxisKind::Prefix => bin..all.end,
            AxisKind::Windows(width) => (bin + 1).saturating_sub(width)..all.end.min(bin + 1),
        };
        visit(0, run.len() as f64 / libm::sqrt(all.end as f64));
        visit_details(&run, all, visit);
    }

    /// At least the values of any one bin.
    pub fn most_values(&self) -> usize {
        let depth = self.coordinates().next_power_of_two().ilog2() as usize;
        match self.kind {
            AxisKind::Total | AxisKind::Identity => 1,
            AxisKind::Prefix | AxisKind::Ranges => 1 + depth,
            AxisKind::Windows(_) => 1 + 2 * depth,
            AxisKind::Matrix(_) => (0..self.queries.cells).map(|bin| self.count(bin)).max().unwrap_or(0),
        }
    }

    /// At least the values of all bins.
    pub fn all_values(&self) -> usize {
        match self.kind {
            AxisKind::Matrix(entries) => entries.iter().filter(|&entry| entry != 0.0).count(),
            _ => self.queries.cells.saturating_mul(self.most_values()),
        }
    }

    fn count(&self, bin: usize) -> usize {
        let mut count = 0;
        self.visit(bin, &mut |_, _| count += 1);
        count
    }

    /// The coordinates of any answers. What no histogram could give is left out, since no fit can change it.
    pub fn transform(&self, answers: &[f64], coordinates: &mut [f64]) {
        let cells = self.queries.cells;
        let all = 0..coordinates.len();
        let root = libm::sqrt(all.end as f64);
        let range =
            |first: usize, end: usize| answers[first * (2 * cells + 1 - first) / 2 + (end - first - 1)];
        let each = coordinates.iter_mut().enumerate();
        match (self.queries.kind, self.kind) {
            (AxisKind::Prefix, AxisKind::Identity) => {
                each.for_each(|(bin, count)| *count = answers[bin] - answers[..bin].last().unwrap_or(&0.0));
            }
            (AxisKind::Ranges, AxisKind::Identity) => {
                each.for_each(|(bin, count)| *count = range(bin, bin + 1))
            }
            (AxisKind::Prefix | AxisKind::Windows(_), _) => {
                coordinates[0] = write_details(&|place| answers[place], all, coordinates) / root;
            }
            (AxisKind::Ranges, _) => {
                let prefix = |place: usize| {
                    let ending = (0..place).map(|first| range(first, place)).sum::<f64>();
                    let starting = (place + 1..=cells).map(|end| range(place, end)).sum::<f64>();
                    (ending - starting) / root
                };
                write_details(&prefix, all, coordinates);
                coordinates[0] = 0.0;
            }
            _ => each.for_each(|(row, coordinate)| *coordinate = answers[row] / self.unit),
        }
    }
}

fn halves(span: &Range<usize>) -> [Range<usize>; 2] {
    let middle = span.start.midpoint(span.end);
    [span.start..middle, middle..span.end]
}

/// The coefficient that compares the halves of a span, from the sum over each. It is numbered by where they meet.
fn detail(halves: &[Range<usize>; 2], sums: [f64; 2]) -> f64 {
    let [left, right] = halves.each_ref().map(|half| half.len() as f64);
    (sums[0] / left - sums[1] / right) * libm::sqrt(left * right / (left + right))
}

fn visit_details(run: &Range<usize>, span: Range<usize>, visit: &mut dyn FnMut(usize, f64)) {
    let overlap = |span: &Range<usize>| run.end.min(span.end).saturating_sub(run.start.max(span.start));
    if overlap(&span) == 0 || overlap(&span) == span.len() {
        return;
    }
    let halves = halves(&span);
    let value = detail(&halves, halves.each_ref().map(|half| overlap(half) as f64));
    let [left, right] = halves;
    visit_details(run, left, visit);
    visit(right.start, value);
    visit_details(run, right, visit);
}

/// Returns the sum of the values over the span.
fn write_details(value: &dyn Fn(usize) -> f64, span: Range<usize>, details: &mut [f64]) -> f64 {
    if span.len() == 1 {
        return value(span.start);
    }
    let halves = halves(&span);
    let sums = halves.clone().map(|half| write_details(value, half, details));
    details[halves[1].start] = detail(&halves, sums);
    sums[0] + sums[1]
}

#[cfg(test)]
mod tests {
    use std::vec;
    use std::vec::Vec;

    use super::*;
    use crate::linalg::dot;

    fn column(columns: &Columns, bin: usize) -> Vec<f64> {
        let mut dense = vec![0.0; columns.coordinates()];
        let mut places = Vec::new();
        columns.visit(bin, &mut |place, value| {
            dense[place] = value;
            places.push(place);
        });
        assert!(places.is_sorted_by(|a, b| a < b) && places.len() <= columns.most_values());
        dense
    }

    #[test]
    fn coordinates_keep_every_inner_product_with_a_record() {
        for cells in 1..=19 {
            let windows = (2..=cells).map(AxisKind::Windows);
            for kind in [AxisKind::Identity, AxisKind::Prefix, AxisKind::Ranges].into_iter().chain(windows) {
                let queries = AxisQueries { cells, kind };
                let columns = Columns::new(queries);
                // No histogram gives these answers.
                let answers: Vec<f64> =
                    (0..queries.rows()).map(|row| libm::sin((row * row) as f64 + 1.0)).collect();
                let mut pulled = vec![0.0; cells];
                queries.apply_transposed(&answers, &mut pulled);
                let mut coordinates = vec![f64::NAN; columns.coordinates()];
                columns.transform(&answers, &mut coordinates);
                for (bin, pulled) in pulled.iter().enumerate() {
                    let own = column(&columns, bin);
                    assert!((dot(&own, &coordinates) - pulled).abs() < 1e-10);
                    for other in 0..cells {
                        assert!(
                            (dot(&own, &column(&columns, other)) - queries.gram_entry(bin, other)).abs()
                                < 1e-10
                        );
                    }
                }
            }
        }
    }

    #[test]
    fn intervals_by_bin_are_the_counts() {
        let counts = [3.0, 0.0, 7.0, 1.0, 4.0];
        for kind in [AxisKind::Prefix, AxisKind::Ranges] {
            let queries = AxisQueries { cells: counts.len(), kind };
            let mut answers = vec![0.0; queries.rows()];
            queries.apply(&counts, &mut answers);
            let mut coordinates = [f64::NAN; 5];
            Columns::new(queries).by_bin().transform(&answers, &mut coordinates);
            assert_eq!(coordinates, counts);
        }
    }
}

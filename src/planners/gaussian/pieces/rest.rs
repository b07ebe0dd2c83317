//! Whole numbers for a split axis: a centre, and strategies that give exactly zero on it.
//!
//! A piece must not respond to counts that are spread by the centre, or its estimate would be biased. So each row is rounded
//! to the lattice of whole vectors that are orthogonal to the centre.

use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{
    Backend, Matrix, Size, Square, View, Workspace, cholesky, cholesky_size, dot, layout, multiply_vector,
    norm, outer,
};
use crate::planners::bits::Bits;

/// Faint directions get this part of the budget, so that the rounding of strong ones can be taken out again.
pub(super) fn ridge(cells: usize, bits: Bits) -> f64 {
    0.3 * libm::sqrt(cells as f64) / bits.min(Bits::USUAL).column_length()
}

/// A centre in whole parts, two of which have no common factor.
pub(super) struct Lattice<'w> {
    pub parts: &'w [f64],
    pair: [usize; 2],
    /// Their products with those two parts add up to one.
    unit: [i64; 2],
}

impl<'w> Lattice<'w> {
    /// Finer parts would move the centre less, and the rows more.
    pub fn new(centre: &[f64], bits: Bits, parts: &'w mut [f64]) -> Result<Self> {
        let total = 0.75 * libm::cbrt(bits.column_length()) * centre.len() as f64;
        let unusable = Error::new(Status::Numerical, "the tables have no usable centre: try another method");
        ensure(centre.iter().all(|part| part.abs() < 1e3), unusable)?;
        parts.iter_mut().zip(centre).for_each(|(part, exact)| *part = libm::round(exact * total));
        let size = |cell: usize| if parts[cell] == 0.0 { f64::MAX } else { parts[cell].abs() };
        let least = |skipped| {
            (0..parts.len())
                .filter(|&cell| Some(cell) != skipped)
                .min_by(|&a, &b| size(a).total_cmp(&size(b)))
        };
        let first = least(None).filter(|&cell| parts[cell] != 0.0).ok_or(unusable)?;
        let Some(second) = least(Some(first)) else { return Ok(Self { parts, pair: [0; 2], unit: [0; 2] }) };
        let unit = loop {
            match bezout(parts[first] as i64, parts[second] as i64) {
                Some(unit) => break unit,
                None => parts[second] += 1.0,
            }
        };
        ensure(parts.iter().sum::<f64>() > 0.0, unusable).map(|()| Self {
            parts,
            pair: [first, second],
            unit,
        })
    }

    /// Rounds a row that is orthogonal to the parts, and keeps it so. Rows start at different cells, to spread the errors.
    fn round(&self, row: &mut [f64], start: usize) {
        let mut left: f64 = row.iter().zip(self.parts).map(|(entry, part)| libm::round(*entry) * part).sum();
        for cell in (start..row.len()).chain(0..start) {
            let nearest = libm::round(row[cell]);
            let other_way = 1f64.copysign(row[cell] - nearest);
            let helps = (left + other_way * self.parts[cell]).abs() < left.abs();
            row[cell] = if helps { nearest + other_way } else { nearest };
            left += (row[cell] - nearest) * self.parts[cell];
        }
        let [a, b] = self.pair.map(|cell| self.parts[cell]);
        let [x, y] = self.unit.map(|times| -left * times as f64);
        // Any multiple of `(b, −a)` can be added, and this one leaves the shortest change.
        let turns = libm::round((x * b - y * a) / (a * a + b * b));
        row[self.pair[0]] += x - turns * b;
        row[self.pair[1]] += y + turns * a;
    }

    /// Writes a column for each direction of the rest, close to a multiple of `strategy` where that measures any. A column
    /// of ones follows them.
    pub fn write_strategy(
        &self,
        strategy: View,
        bits: Bits,
        out: &mut Matrix,
        work: &mut Workspace,
    ) -> Result<()> {
        let cells = strategy.rows();
        let last = cells - 1;
        let mut work = work.scope();
        let mut metric = Square::take(last, &mut work)?.matrix;
        let Middle { middle } = Middle::take(cells, &mut work)?;
        // In coordinates from the last cell, where the metric has full rank.
        out.reshape(last, strategy.cols());
        out.fill_with(|cell, k| strategy[(cell, k)] - strategy[(last, k)]);
        outer(&mut metric, out.view(), work.backend());
        let squared =
            |cell: usize| (0..strategy.cols()).map(|k| strategy[(cell, k)] * strategy[(cell, k)]).sum();
        let longest = (0..cells).map(squared).fold(0.0, f64::max);
        let faint = if longest > 0.0 { ridge(cells, bits) * longest } else { 1.0 };
        metric.entries_mut().iter_mut().for_each(|entry| *entry += faint);
        (0..last).for_each(|cell| metric[(cell, cell)] += faint);
        cholesky(&mut metric, &mut work)?;

        multiply_vector(&mut middle[..last], metric.t(), &self.parts[..last]);
        let total: f64 = self.parts.iter().sum();
        out.reshape(last, cells);
        out.fill_with(|k, cell| if cell < last { metric[(cell, k)] } else { 0.0 } - middle[k] / total);
        let stretch =
            0.99 * bits.column_length() / (0..cells).map(|cell| norm(out.column(cell))).fold(0.0, f64::max);
        out.reshape(cells, cells);
        out.fill_with(|cell, k| {
            stretch * (if cell.max(k) < last { metric[(cell, k)] } else { 0.0 } - middle[k] / total)
        });
        (0..last).for_each(|k| self.round(out.column_mut(k), k));
        out.column_mut(last).fill(1.0);
        debug_assert!((0..last).all(|k| dot(out.column(k), self.parts) == 0.0));
        Ok(())
    }

    pub fn strategy_size(cells: usize, backend: Backend) -> Size {
        Square::size(cells).and(Middle::size(cells)).and(cholesky_size(cells, backend))
    }
}

layout! {
    struct Middle(cells: usize) {
        middle: [f64; cells],
    }
}

/// `[x, y]` with `a·x + b·y = 1`, if there are any.
fn bezout(a: i64, b: i64) -> Option<[i64; 2]> {
    let mut older = [a, 1, 0];
    let mut newer = [b, 0, 1];
    while newer[0] != 0 {
        let times = older[0] / newer[0];
        (older, newer) = (newer, [0, 1, 2].map(|k| older[k] - times * newer[k]));
    }
    (older[0].abs() == 1).then(|| [older[1] * older[0], older[2] * older[0]])
}

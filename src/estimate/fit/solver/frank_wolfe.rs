//! Fully corrective Frank–Wolfe. Each round takes in the best vertices, then moves to the exact minimum over all the
//! vertices in use, dropping those whose weight reaches zero on the way.

use super::cholesky::GrowingCholesky;
use super::{LeastSquares, Outcome, Records, STAGE, Search};
use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, scale};

/// Rounds are exact, so they can aim far below the tolerance that counts as converged.
pub(super) const TOLERANCE: f64 = 1e-10;
/// The most vertices that one round takes in.
const MAX_BATCH: usize = 64;
/// After this many rounds in a row that gain nothing, rounding error has the upper hand.
const PATIENCE: u32 = 3;

layout! {
    /// The vertices in use.
    struct Face(capacity: usize) {
        len: usize = 0,
        cells: [u32; capacity],
        signs: [f64; capacity],
        weights: [f64; capacity],
        /// Of the vertices' Gram matrix, with `lift` added to every entry while the weights are held to the bound.
        /// That changes nothing on the face, and lets it have one vertex more than the rank.
        factor: GrowingCholesky(capacity),
        at_bound: bool = false,
        lift: f64 = 0.0,
        /// `L⁻¹` times the vertices' slopes, and times ones.
        pull: [f64; capacity],
        ones: [f64; capacity],
        step: [f64; capacity],
    }
}

layout! {
    struct Rounds(cells: usize, capacity: usize) {
        face: Face(capacity),
        candidates: [u32; cells],
    }
}

/// Without what the problem's own calls take.
pub(super) fn size(cells: usize, capacity: usize) -> Size {
    Rounds::size(cells, capacity)
}

/// Starts from `histogram`, which is zero.
pub(super) fn run(
    problem: &mut dyn LeastSquares,
    search: &Search,
    rounding: f64,
    histogram: &mut [f64],
    slopes: &mut [f64],
    work: &mut Workspace,
) -> Result<Outcome> {
    let room = search.capacity.cells;
    let Rounds { mut face, candidates } = Rounds::take(histogram.len(), room, work)?;
    let Records { bound, is_exact } = search.records;
    if is_exact {
        problem.slopes(histogram, slopes, work)?;
        histogram[face.start_at_bound(slopes, bound, problem, work)?] = bound;
    }
    let mut batch = 2;
    let mut least = f64::INFINITY;
    let mut idle = 0;
    let mut settled = true;
    let floor = rounding / 100.0;
    let mut round = 0;
    loop {
        let objective = problem.slopes(histogram, slopes, work)?;
        let outcome = search.assess(histogram, slopes, objective, round);
        idle = if objective < least { 0 } else { idle + u32::from(settled) };
        least = least.min(objective);
        let full = search.capacity.can_overflow && face.len + MAX_BATCH > room;
        if outcome.is_within(TOLERANCE, floor) || idle == PATIENCE || full || round >= search.max_iterations {
            return Ok(Outcome { converged: outcome.is_within(super::TOLERANCE, rounding), ..outcome });
        }
        work.report(STAGE, face.len as f64 / room as f64)?;
        round += 1;

        // At the bound, a new vertex must beat the slope that those in use share.
        let level = if face.at_bound { dot(slopes, histogram) / bound } else { 0.0 };
        if settled && level < -floor && !is_exact {
            face.hold_to_bound(false, problem, work)?;
            settled = false;
        } else {
            let before = face.len;
            if settled {
                let gain =
                    |cell: usize| if histogram[cell] == 0.0 { search.gain(slopes[cell]) } else { level };
                for &cell in best_vertices(gain, level + floor, batch, candidates) {
                    let sign = if search.signed { 1f64.copysign(slopes[cell as usize]) } else { 1.0 };
                    face.push(cell, sign, 0.0, problem, work)?;
                }
            }
            let offered = face.len - before;
            let descent = face.descend(slopes, bound);
            settled = descent.settled;
            batch = if 2 * descent.refused > offered {
                batch - batch / 3
            } else {
                MAX_BATCH.min(batch + batch / 2)
            };
            if !settled {
                face.hold_to_bound(true, problem, work)?;
            }
        }
        histogram.fill(0.0);
        (0..face.len).for_each(|k| histogram[face.cells[k] as usize] = face.signs[k] * face.weights[k]);
    }
}

/// The oracle: up to `count` cells that gain more than `least`, best first. Neighbouring cells often have nearly the
/// same column, so only peaks are offered.
fn best_vertices(gain: impl Fn(usize) -> f64, least: f64, count: usize, list: &mut [u32]) -> &[u32] {
    let cells = list.len();
    let mut found = 0;
    let mut before = least;
    let mut here = gain(0);
    for cell in 0..cells {
        let after = if cell + 1 < cells { gain(cell + 1) } else { least };
        list[found] = cell as u32;
        found += usize::from((here > least) & (here > before) & (here >= after));
        (before, here) = (here, after);
    }
    // An insertion sort that keeps only the head of the list.
    for index in 1..found {
        let cell = list[index];
        let kept = index.min(count);
        if index < count || gain(cell as usize) > gain(list[kept - 1] as usize) {
            let place = list[..kept].partition_point(|&other| gain(other as usize) >= gain(cell as usize));
            list.copy_within(place..kept, place + 1);
            list[place] = cell;
        }
    }
    &list[..found.min(count)]
}

/// How the steps on a face ended.
struct Descent {
    /// They reached the minimum without running into the bound.
    settled: bool,
    /// The vertices that left without ever having had weight.
    refused: usize,
}

impl Face<'_> {
    /// Adds a vertex, unless there is no room or the others already span it.
    fn push(
        &mut self,
        cell: u32,
        sign: f64,
        weight: f64,
        problem: &mut dyn LeastSquares,
        work: &mut Workspace,
    ) -> Result<()> {
        let last = self.len;
        if last == self.cells.len() {
            return Ok(());
        }
        (self.cells[last], self.signs[last], self.weights[last]) = (cell, sign, weight);
        let gram = &mut self.step[..=last];
        problem.gram(cell as usize, &self.cells[..=last], gram, work)?;
        if !self.at_bound {
            self.lift = self.lift.max(gram[last]);
        }
        let lift = if self.at_bound { self.lift } else { 0.0 };
        gram.iter_mut().zip(&*self.signs).for_each(|(entry, other)| *entry = sign * other * *entry + lift);
        if self.factor.push(gram) {
            self.ones[last] = 1.0;
            self.factor.forward(&mut self.ones[..=last], last);
            self.len += 1;
        }
        Ok(())
    }

    /// Puts every record in the cell with the steepest slope, and returns that cell.
    fn start_at_bound(
        &mut self,
        slopes: &[f64],
        bound: f64,
        problem: &mut dyn LeastSquares,
        work: &mut Workspace,
    ) -> Result<usize> {
        let best_by = |key: fn(f64) -> f64| {
            (0..slopes.len()).max_by(|&a, &b| key(slopes[a]).total_cmp(&key(slopes[b]))).unwrap_or(0)
        };
        // The lift must be of the size of the Gram matrix, and the best cell's own column may be zero.
        let felt = best_by(f64::abs);
        problem.gram(felt, &[felt as u32], &mut self.step[..1], work)?;
        self.lift = if self.step[0] > 0.0 { self.step[0] } else { 1.0 };
        self.at_bound = true;
        let best = best_by(|slope| slope);
        self.push(best as u32, 1.0, bound, problem, work).map(|()| best)
    }

    fn remove(&mut self, index: usize) {
        self.factor.remove(index, [self.pull, self.ones]);
        self.cells.copy_within(index + 1..self.len, index);
        self.signs.copy_within(index + 1..self.len, index);
        self.weights.copy_within(index + 1..self.len, index);
        self.len -= 1;
    }

    fn hold_to_bound(
        &mut self,
        held: bool,
        problem: &mut dyn LeastSquares,
        work: &mut Workspace,
    ) -> Result<()> {
        self.at_bound = held;
        self.factor.clear();
        for index in 0..core::mem::take(&mut self.len) {
            if self.weights[index] > 0.0 {
                self.push(self.cells[index], self.signs[index], self.weights[index], problem, work)?;
            }
        }
        Ok(())
    }

    /// Newton steps, each cut short where a weight reaches zero.
    fn descend(&mut self, slopes: &[f64], bound: f64) -> Descent {
        (0..self.len).for_each(|k| self.pull[k] = self.signs[k] * slopes[self.cells[k] as usize]);
        self.factor.forward(&mut self.pull[..self.len], 0);
        let mut refused = 0;
        loop {
            let len = self.len;
            let pull = &mut self.pull[..len];
            let ones = &self.ones[..len];
            let step = &mut self.step[..len];
            let weights = &mut self.weights[..len];
            let spare = bound - weights.iter().sum::<f64>();
            if self.at_bound {
                add_scaled(pull, (spare - dot(ones, pull)) / dot(ones, ones), ones);
            }
            step.copy_from_slice(pull);
            self.factor.backward(step);

            let mut length = 1.0;
            let mut blocking = None;
            for (index, (weight, step)) in weights.iter().zip(&*step).enumerate() {
                if *step < 0.0 && weight + length * step <= 0.0 {
                    (length, blocking) = (weight / -step, Some(index));
                }
            }
            let growth = step.iter().sum::<f64>();
            let overshoots = !self.at_bound && length * growth > spare.max(0.0);
            if overshoots {
                length = spare.max(0.0) / growth;
            }
            weights
                .iter_mut()
                .zip(&*step)
                .for_each(|(weight, step)| *weight = (*weight + length * step).max(0.0));
            let Some(index) = blocking.filter(|_| !overshoots) else {
                return Descent { settled: !overshoots, refused };
            };
            scale(pull, 1.0 - length);
            refused += usize::from(length == 0.0);
            self.remove(index);
        }
    }
}

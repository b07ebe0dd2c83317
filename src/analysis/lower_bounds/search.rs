//! Looks for good sets of columns by pivoting and local swaps.
//!
//! A set `S` has `σ_min² > τ` exactly when `G_S − τI` is positive definite. So one search serves every bound: make
//! `det(G_S − τI)` large, with `τ = 0` for the determinant and the volume, and `τ` near `σ_min²` for the others.

use rand_core::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::best::{Kind, Leaders, Spectrum};
use crate::error::Result;
use crate::geometry::decomposition::best_by;
use crate::linalg::{Backend, Matrix, Size, Workspace, add_scaled, layout};

const STAGE: &str = "searching for witnesses";
/// The local search ends after this many multiplications, or this many restarts.
const WORK: f64 = 5e8;
const MAX_RESTARTS: usize = 2000;
/// Each shift in the first pass is this part of the one before.
const SHIFT_RATIO: f64 = 0.7;
/// A swap must raise the determinant by this factor.
const LEAST_GAIN: f64 = 1.001;

layout! {
    struct Searching(count: usize) {
        set: Selection(count),
        wanted: [u8; count],
    }
}

pub(super) fn search_size(count: usize, most: usize, backend: Backend) -> Size {
    Searching::size(count).and(Leaders::offer_size(most, backend))
}

pub(super) fn search(
    leaders: &mut Leaders,
    generator: &mut Xoshiro256PlusPlus,
    work: &mut Workspace,
) -> Result<()> {
    let gram = leaders.gram;
    let most = leaders.most;
    let mut work = work.scope_within(|backend| search_size(gram.cols(), most, backend));
    let count = gram.cols();
    let Searching { mut set, wanted } = Searching::take(count, &mut work)?;

    // Plain pivoting passes through a good set of every size. Score those at which a bound peaks, and a spread of others.
    set.restart(gram, 0.0);
    let mut log_determinant = 0.0;
    let mut peaks = [(0.0, 1); 2];
    let mut next_scored = 1;
    while let Some(pivot) = set.add_best(most, |_| true) {
        work.report(STAGE, 0.2 * set.chosen as f64 / most as f64)?;
        log_determinant += libm::log(pivot);
        let hope = Spectrum { count: set.chosen, least: pivot, log_determinant };
        for (peak, kind) in peaks.iter_mut().zip([Kind::Determinant, Kind::Volume]) {
            let value = leaders.value(kind, hope);
            *peak = if value > peak.0 { (value, set.chosen) } else { *peak };
        }
        if set.chosen == next_scored {
            leaders.offer(set.members(), &mut work)?;
            next_scored += next_scored.div_ceil(3);
        }
    }
    let rank = set.chosen;
    for (_, size) in peaks {
        leaders.offer(&set.places[..size], &mut work)?;
    }

    // Each shift gives a set that cannot grow without `σ_min²` falling to the shift.
    let mut shift = SHIFT_RATIO;
    while shift * rank as f64 > SHIFT_RATIO * leaders.best(Kind::Spectral).value {
        work.report(STAGE, 0.2 - 0.4 * libm::log(shift) / libm::log(rank as f64 + 1.0))?;
        set.restart(gram, shift);
        while set.add_best(most, |_| true).is_some() {}
        set.offer_to(leaders, &mut work)?;
        shift *= SHIFT_RATIO;
    }

    // Take a leader, drop some of its columns, change its size or shift a little, and climb again.
    set.work_done = 0.0;
    let mut uniform = || generator.next_u32() as f64 / (1u64 << 32) as f64;
    for restart in 0..MAX_RESTARTS {
        if set.work_done > WORK {
            break;
        }
        work.report(STAGE, 0.6 + 0.4 * set.work_done / WORK)?;
        let kind = Kind::ALL[restart % 4];
        let first_pass = restart < 4;
        let leader = leaders.best(kind);
        let dropped = if first_pass { 0.0 } else { libm::pow(uniform(), 2.0) };
        wanted.fill(0);
        leader.places().iter().for_each(|&place| wanted[place as usize] = u8::from(uniform() >= dropped));
        let change =
            if first_pass { 0.0 } else { (uniform() - 0.5) * (3.0 + 0.2 * leader.spectrum.count as f64) };
        let size = (libm::round(leader.spectrum.count as f64 + change) as usize).clamp(1, most);
        // The `σ_min²` at which a set of this size would tie with the leader.
        let tie =
            leader.value / leaders.value(kind, Spectrum { count: size, least: 1.0, log_determinant: 0.0 });
        let near_tie = tie.min(1.0) * (1.0 - 0.5 * libm::pow(uniform(), 2.0));
        let (shift, size) = match kind {
            Kind::Spectral => (near_tie, most),
            Kind::AnyMechanism => (near_tie, size),
            Kind::Determinant => (0.0, size),
            Kind::Volume => (0.0, size.min(leaders.most_for_volume)),
        };
        set.restart(gram, shift);
        let newcomer = (uniform() * count as f64) as usize;
        set.add_best(size, |place| !first_pass && place == newcomer);
        while set.add_best(size, |place| wanted[place] == 1).is_some() {}
        while set.add_best(size, |_| true).is_some() || (set.work_done < 2.0 * WORK && set.swap_best()) {}
        set.offer_to(leaders, &mut work)?;
    }
    Ok(())
}

layout! {
    /// A set of columns, with `H = G − τI` swept on them.
    ///
    /// Among the members the table holds `−H_S⁻¹`. Between a member and another column it holds that column's regression
    /// coefficient, and on the rest of the diagonal the pivot that each column would bring. Only its lower triangle is kept.
    struct Selection(count: usize) {
        table: Matrix(count, count),
        line: [f64; count],
        /// The members, then the other columns.
        places: [u32; count],
        chosen: usize = 0,
        shift: f64 = 0.0,
        work_done: f64 = 0.0,
    }
}

impl Selection<'_> {
    fn members(&self) -> &[u32] {
        &self.places[..self.chosen]
    }

    fn entry(&self, i: usize, j: usize) -> f64 {
        self.table[(i.max(j), i.min(j))]
    }

    /// The table's entry for two positions in `places`.
    fn between(&self, a: usize, b: usize) -> f64 {
        self.entry(self.places[a] as usize, self.places[b] as usize)
    }

    fn restart(&mut self, gram: &Matrix, shift: f64) {
        self.table.copy_from(gram.view());
        for (j, place) in self.places.iter_mut().enumerate() {
            *place = j as u32;
            self.table[(j, j)] -= shift;
        }
        (self.chosen, self.shift) = (0, shift);
        self.work_done += self.table.entries().len() as f64;
    }

    fn offer_to(&mut self, leaders: &mut Leaders, work: &mut Workspace) -> Result<()> {
        self.work_done += 4.0 * libm::pow(self.chosen as f64, 3.0);
        if self.chosen == 0 { Ok(()) } else { leaders.offer(self.members(), work).map(drop) }
    }

    /// Smaller pivots would magnify the table's rounding.
    fn least_pivot(&self) -> f64 {
        1e-4 * self.shift + 1e-9
    }

    /// Adds the allowed column with the largest pivot, and returns that pivot, unless there are `most` already.
    fn add_best(&mut self, most: usize, allowed: impl Fn(usize) -> bool) -> Option<f64> {
        let others = &self.places[self.chosen..];
        let pivot_of = |k: usize| {
            if allowed(others[k] as usize) { self.between(self.chosen + k, self.chosen + k) } else { 0.0 }
        };
        let best = (self.chosen < most).then(|| best_by(others.len(), pivot_of))?;
        let pivot = Some(pivot_of(best)).filter(|&pivot| pivot > self.least_pivot())?;
        self.places.swap(self.chosen, self.chosen + best);
        self.sweep(self.places[self.chosen] as usize, 1.0);
        self.chosen += 1;
        Some(pivot)
    }

    /// Exchanges the member and the outsider that raise the determinant most, if any do.
    fn swap_best(&mut self) -> bool {
        let mut best = (LEAST_GAIN, None);
        for member in 0..self.chosen {
            let inverse = -self.between(member, member);
            for other in self.chosen..self.places.len() {
                let coefficient = self.between(member, other);
                let gain = coefficient * coefficient + inverse * self.between(other, other);
                if gain > best.0 {
                    best = (gain, Some((member, other)));
                }
            }
        }
        let Some((member, other)) = best.1 else { return false };
        self.sweep(self.places[member] as usize, -1.0);
        self.sweep(self.places[other] as usize, 1.0);
        self.places.swap(member, other);
        self.work_done += 4.0 * (self.chosen * (self.places.len() - self.chosen)) as f64;
        true
    }

    /// Gauss–Jordan elimination on one column: into the set for `direction` 1, and out of it for −1.
    fn sweep(&mut self, place: usize, direction: f64) {
        let count = self.line.len();
        let pivot = self.table[(place, place)];
        (0..count).for_each(|j| self.line[j] = self.entry(j, place));
        for j in (0..count).filter(|&j| self.line[j] != 0.0) {
            add_scaled(&mut self.table.column_mut(j)[j..], -self.line[j] / pivot, &self.line[j..]);
        }
        (0..count).for_each(|j| self.table[(j.max(place), j.min(place))] = direction * self.line[j] / pivot);
        self.table[(place, place)] = -1.0 / pivot;
        self.work_done += (count * (count + 32) / 2) as f64;
    }
}

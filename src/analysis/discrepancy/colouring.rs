//! Colourings: alternating signs or the Gram–Schmidt walk, and then local search.

use rand_core::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::MAX_EXACT_COLUMNS;
use super::exhaustive::Search;
use super::table::Table;
use crate::error::{Error, Result, Status};
use crate::linalg::{
    Backend, Matrix, Size, Square, Workspace, add_scaled, cholesky, cholesky_size, dot, invert_lower, layout,
    max_abs, multiply_vector, outer,
};

/// The walk balances `(√RIDGE·eⱼ, √(1 − RIDGE)·rⱼ)`, which are independent whatever the points `rⱼ` are.
pub(super) const RIDGE: f64 = 1e-3;

/// The walks whose colourings are improved by local search.
const POLISHED_WALKS: usize = 4;
/// This many walks all miss the upper bound with probability below 10⁻¹⁷.
const MOST_WALKS: usize = 4000;
/// The sums that one local search may update.
const EFFORT: usize = 1 << 25;
/// At first a move may raise the energy by up to this many rows' shares of it.
const HEAT: f64 = 16.0;

layout! {
    struct Colouring(rows: usize, cells: usize) {
        signs: [f64; cells],
        sums: [f64; rows],
    }
}

layout! {
    struct Walking(columns: usize) {
        live: [u32; columns],
        direction: [f64; columns],
    }
}

layout! {
    struct Polishing(rows: usize, cells: usize) {
        signs: [f64; cells],
        squares: [f64; rows],
    }
}

pub(super) fn colour_size(rows: usize, cells: usize, backend: Backend) -> Size {
    let rank = rows.min(cells);
    let inverting = Square::size(rank).and(cholesky_size(rank, backend));
    let walking = Others::size(rank).and(inverting.or(Walking::size(cells)));
    Colouring::size(rows, cells).and(walking.or(Polishing::size(rows, cells)))
}

/// Writes a colouring of `columns`, which are in order, and returns its discrepancy: at most `upper`.
pub(super) fn colour(
    table: &Table,
    points: &Matrix,
    columns: &[u32],
    upper: f64,
    colouring: &mut [i8],
    work: &mut Workspace,
) -> Result<f64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut work = work.scope_within(|backend| colour_size(table.entries.rows(), colouring.len(), backend));
    let Colouring { signs, sums } = Colouring::take(table.entries.rows(), colouring.len(), &mut work)?;
    let few = (1..=MAX_EXACT_COLUMNS).contains(&columns.len());
    let best = few.then(|| Search::complete(table).best(columns, 0.0)).flatten();
    for (k, &column) in columns.iter().enumerate() {
        let negated = best.map_or(k % 2 == 1, |best| best.negated >> k & 1 == 1);
        signs[column as usize] = if negated { -1.0 } else { 1.0 };
    }
    let mut least = f64::INFINITY;
    for walks in 0..MOST_WALKS {
        let mut reached = table.write_sums(signs, sums);
        // No change of signs changes a sum's parity.
        let floor = f64::from(table.whole && sums.iter().any(|&sum| sum as i64 % 2 != 0));
        if walks <= POLISHED_WALKS && !few && reached > floor {
            work.report("improving the colouring", walks as f64 / POLISHED_WALKS as f64)?;
            polish(table, columns, floor, Colouring { signs, sums }, &mut generator, &mut work)?;
            reached = table.write_sums(signs, sums);
        }
        if reached < least {
            least = reached;
            colouring.iter_mut().zip(&*signs).for_each(|(colour, &sign)| *colour = sign as i8);
        }
        if least <= upper && (few || least <= floor || points.rows() == 0 || walks >= POLISHED_WALKS) {
            return Ok(least);
        }
        walk(points, columns, signs, &mut generator, &mut work)?;
    }
    Err(Error::new(Status::Numerical, "rounding kept every colouring above the bound: rescale the queries"))
}

/// The Gram–Schmidt walk from zero. Each step moves the pivot, and the other live signs so as to cancel it best.
fn walk(
    points: &Matrix,
    columns: &[u32],
    signs: &mut [f64],
    generator: &mut Xoshiro256PlusPlus,
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope();
    let mut others = Others::new(points, columns, &mut work)?;
    let Walking { mut live, direction } = Walking::take(columns.len(), &mut work)?;
    live.copy_from_slice(columns);
    signs.fill(0.0);
    // The pivot is the last of the live columns.
    let mut pivot = u32::MAX;
    while let Some(last) = live.len().checked_sub(1) {
        work.report("colouring the columns", 1.0 - live.len() as f64 / columns.len() as f64)?;
        if live[last] != pivot {
            live.swap(pick(generator, last + 1), last);
            pivot = live[last];
            others.remove(points.column(pivot as usize));
        }
        let image = others.solve(points.column(pivot as usize));
        (0..last).for_each(|k| direction[k] = -dot(points.column(live[k] as usize), image));
        direction[last] = 1.0;

        // Forward or back to the edge of the cube, with the odds that leave the mean where it is.
        let room = |way: f64| {
            let each = live
                .iter()
                .zip(&*direction)
                .map(|(&j, u)| ((way * u).signum() - signs[j as usize]) / (way * u));
            each.map(f64::abs).fold(f64::INFINITY, f64::min)
        };
        let forward = room(1.0);
        let back = room(-1.0);
        let step = if uniform(generator) * (forward + back) < back { forward } else { -back };
        let mut kept = 0;
        for k in 0..=last {
            let column = live[k];
            let sign = &mut signs[live[k] as usize];
            *sign += step * direction[k];
            if sign.abs() < 1.0 - 1e-12 {
                live[kept] = column;
                kept += 1;
            } else {
                *sign = if *sign < 0.0 { -1.0 } else { 1.0 };
                if column != pivot {
                    others.remove(points.column(column as usize));
                }
            }
        }
        live = &mut live[..kept];
    }
    Ok(())
}

layout! {
    /// The inverse of `λI + Σ rⱼrⱼᵀ` over the live columns but the pivot, where `λ = RIDGE / (1 − RIDGE)`.
    struct Others(rank: usize) {
        inverse: Matrix(rank, rank),
        image: [f64; rank],
    }
}

impl<'w> Others<'w> {
    fn new(points: &Matrix, columns: &[u32], work: &mut Workspace<'w>) -> Result<Self> {
        let rank = points.rows();
        let backend = work.backend();
        let Self { mut inverse, image } = Self::take(rank, work)?;
        let work = &mut work.scope();
        let mut root = Square::take(rank, work)?.matrix;
        (0..rank).for_each(|k| inverse[(k, k)] = RIDGE / (1.0 - RIDGE));
        for point in columns.iter().map(|&j| points.column(j as usize)) {
            (0..rank).for_each(|k| add_scaled(&mut inverse.column_mut(k)[k..], point[k], &point[k..]));
        }
        cholesky(&mut inverse, work)?;
        invert_lower(&mut root, &inverse, backend);
        outer(&mut inverse, root.t(), backend);
        Ok(Self { inverse, image })
    }

    fn solve(&mut self, point: &[f64]) -> &[f64] {
        multiply_vector(self.image, self.inverse.view(), point);
        self.image
    }

    /// By the Sherman–Morrison formula, whose divisor only rounding could take below `RIDGE`.
    fn remove(&mut self, point: &[f64]) {
        let divisor = (1.0 - dot(self.solve(point), point)).max(RIDGE);
        for (k, entry) in self.image.iter().enumerate() {
            add_scaled(self.inverse.column_mut(k), entry / divisor, self.image);
        }
    }
}

/// Anneals `Σ sum⁴` by flipping one sign or swapping two, and leaves the signs with the least discrepancy seen.
fn polish(
    table: &Table,
    columns: &[u32],
    floor: f64,
    Colouring { signs: best, sums }: Colouring,
    generator: &mut Xoshiro256PlusPlus,
    work: &mut Workspace,
) -> Result<()> {
    let entries = &table.entries;
    let mut work = work.scope();
    let Polishing { signs, squares } = Polishing::take(sums.len(), best.len(), &mut work)?;
    signs.copy_from_slice(best);
    let mut least = max_abs(sums);
    let mut energy: f64 = sums.iter().map(|sum| (sum * sum) * (sum * sum)).sum();
    let moves = (EFFORT / sums.len().max(64)).min(2048 * columns.len());
    for left in (0..moves).rev() {
        let [a, b] = [(); 2].map(|()| columns[pick(generator, columns.len())] as usize);
        let change_a = -2.0 * signs[a];
        let change_b = if signs[a] == signs[b] { 0.0 } else { -2.0 * signs[b] };
        for (((square, sum), a), b) in
            squares.iter_mut().zip(&*sums).zip(entries.column(a)).zip(entries.column(b))
        {
            let moved = sum + change_a * a + change_b * b;
            *square = moved * moved;
        }
        let trial = dot(squares, squares);
        let heat = HEAT * left as f64 / moves as f64 / sums.len().max(16) as f64;
        if trial > energy * (1.0 + heat * uniform(generator)) {
            continue;
        }
        energy = trial;
        for (column, change) in [(a, change_a), (b, change_b)] {
            signs[column] += change;
            add_scaled(sums, change, entries.column(column));
        }
        if max_abs(sums) < least {
            least = max_abs(sums);
            best.copy_from_slice(signs);
            if least <= floor {
                break;
            }
        }
    }
    Ok(())
}

fn uniform(generator: &mut Xoshiro256PlusPlus) -> f64 {
    (generator.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

/// One of `0..count`, near enough evenly for a search.
pub(super) fn pick(generator: &mut Xoshiro256PlusPlus, count: usize) -> usize {
    ((u64::from(generator.next_u32()) * count as u64) >> 32) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Local search would hide a broken walk, so the walk is tested alone.
    #[test]
    fn the_walk_has_variance_one_where_independent_signs_have_far_more() {
        let mut bytes = std::vec![0; 1 << 14];
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(5);
        let mut work = Workspace::new(&mut bytes);
        let mut points = work.matrix(3, 40).unwrap();
        let columns = core::array::from_fn::<u32, 40, _>(|j| j as u32);
        points.fill_with(|_, _| uniform(&mut generator) / libm::sqrt(3.0));
        let mut signs = [0.0; 40];
        let mut sum = [0.0; 3];
        let mut walked = 0.0;
        let mut independent = 0.0;
        let mut drift = 0.0;
        let mut along_diagonal = |signs: &[f64]| {
            multiply_vector(&mut sum, points.view(), signs);
            libm::pow(sum.iter().sum(), 2.0) / 3.0
        };
        for _ in 0..400 {
            walk(&points, &columns, &mut signs, &mut generator, &mut work).unwrap();
            assert_eq!(signs.map(f64::abs), [1.0; 40]);
            (walked, drift) = (walked + along_diagonal(&signs) / 400.0, drift + signs[0] / 400.0);
            independent += along_diagonal(&signs.map(|_| (uniform(&mut generator) - 0.5).signum())) / 400.0;
        }
        assert!(walked <= 1.0 && independent > 5.0 && drift.abs() < 0.2, "{walked} {independent} {drift}");
    }
}

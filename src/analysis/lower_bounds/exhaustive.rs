//! Tries every set of columns, where there are few enough.

use super::best::{Kind, Leaders, Spectrum};
use crate::error::Result;
use crate::linalg::{Backend, Size, Workspace, dot, layout};

/// Enough for every subset of 18 columns.
const MAX_SETS: f64 = 300_000.0;

/// Whether the sets of up to `most` of `count` columns can all be tried.
pub(super) fn is_small(count: usize, most: usize) -> bool {
    let of_each_size = (0..most).scan(1.0, |sets, k| {
        *sets *= (count - k) as f64 / (k + 1) as f64;
        Some(*sets)
    });
    of_each_size.sum::<f64>() <= MAX_SETS
}

layout! {
    /// The set in hand, with what is known of each of its prefixes.
    struct Path(most: usize) {
        upper: Matrix(most, most),
        places: [u32; most],
        ceilings: [f64; most],
        log_determinants: [f64; most],
    }
}

pub(super) fn try_all_size(most: usize) -> Size {
    Path::size(most).and(Leaders::offer_size(most, Backend::Portable))
}

/// Walks the sets in lexicographic order, growing a Cholesky factor by one row at each step.
pub(super) fn try_all(leaders: &mut Leaders, work: &mut Workspace) -> Result<()> {
    let gram = leaders.gram;
    let most = leaders.most;
    let mut work = work.scope_within(|_| try_all_size(most)).with_backend(Backend::Portable);
    let Path { mut upper, places, ceilings, log_determinants } = Path::take(most, &mut work)?;
    let mut depth = 0;
    loop {
        let place = places[depth] as usize;
        if place == gram.cols() {
            let Some(shallower) = depth.checked_sub(1) else { return Ok(()) };
            depth = shallower;
            places[depth] += 1;
            continue;
        }
        if depth == 0 {
            work.report("trying every set of columns", place as f64 / gram.cols() as f64)?;
        }
        for k in 0..depth {
            let known = dot(&upper.column(k)[..k], &upper.column(depth)[..k]);
            upper[(k, depth)] = (gram[(places[k] as usize, place)] - known) / upper[(k, k)];
        }
        let pivot = gram[(place, place)] - dot(&upper.column(depth)[..depth], &upper.column(depth)[..depth]);
        // A set this close to dependent loses to one of its own subsets, and so does every set that contains it.
        if pivot > 1e-10 {
            upper[(depth, depth)] = libm::sqrt(pivot);
            // The least eigenvalue is at most any pivot, and at most that of any subset.
            let before = depth.checked_sub(1).map_or((1.0, 0.0), |k| (ceilings[k], log_determinants[k]));
            (ceilings[depth], log_determinants[depth]) = (pivot.min(before.0), before.1 + libm::log(pivot));
            let hope = Spectrum {
                count: depth + 1,
                least: ceilings[depth],
                log_determinant: log_determinants[depth],
            };
            if Kind::ALL.into_iter().any(|kind| leaders.would_beat(kind, hope)) {
                ceilings[depth] = leaders.offer(&places[..=depth], &mut work)?.least;
            }
            if depth + 1 < most {
                depth += 1;
                places[depth] = places[depth - 1];
            }
        }
        places[depth] += 1;
    }
}

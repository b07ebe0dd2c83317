//! Limited-memory BFGS above a floor, with a projected backtracking search.

use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, max_abs, scale};

const MEMORY: usize = 6;
const MAX_BACKTRACKS: usize = 20;

layout! {
    struct Iterates(count: usize) {
        moves: Matrix(count, MEMORY),
        changes: Matrix(count, MEMORY),
        gradient: [f64; count],
        next_gradient: [f64; count],
        direction: [f64; count],
        next: [f64; count],
    }
}

/// `evaluating` is what each call of `evaluate` needs.
pub(crate) fn descend_size(variables: usize, evaluating: Size) -> Size {
    Iterates::size(variables).and(evaluating)
}

/// Lowers `evaluate(point, gradient)` in about this many calls, with no variable below `floor`. Returns its value.
///
/// A value that is not a number counts as too high.
pub(crate) fn descend(
    point: &mut [f64],
    floor: f64,
    calls: usize,
    work: &mut Workspace,
    mut evaluate: impl FnMut(&[f64], &mut [f64], &mut Workspace) -> Result<f64>,
) -> Result<f64> {
    let count = point.len();
    let mut work = work.scope();
    let Iterates { mut moves, mut changes, mut gradient, mut next_gradient, direction, next } =
        Iterates::take(count, &mut work)?;
    let mut value = evaluate(point, gradient, &mut work)?;
    let mut curvatures = [0.0; MEMORY];
    let mut stored = 0usize;
    let mut used = 1;
    let mut step_size = 0.02 * max_abs(point) / max_abs(gradient);
    while used < calls && step_size.is_finite() {
        let is_held = |index: usize| point[index] <= floor && gradient[index] > 0.0;
        (0..count).for_each(|index| direction[index] = if is_held(index) { 0.0 } else { -gradient[index] });
        let slots = (stored.saturating_sub(MEMORY)..stored).map(|k| k % MEMORY);
        let mut shares = [0.0; MEMORY];
        for slot in slots.clone().rev() {
            shares[slot] = dot(moves.column(slot), direction) / curvatures[slot];
            add_scaled(direction, -shares[slot], changes.column(slot));
        }
        scale(direction, step_size);
        for slot in slots {
            let correction = shares[slot] - dot(changes.column(slot), direction) / curvatures[slot];
            add_scaled(direction, correction, moves.column(slot));
        }
        (0..count).filter(|&index| is_held(index)).for_each(|index| direction[index] = 0.0);

        let mut lowered = false;
        for _ in 0..MAX_BACKTRACKS {
            (0..count).for_each(|index| next[index] = (point[index] + direction[index]).max(floor));
            let trial = evaluate(next, next_gradient, &mut work)?;
            used += 1;
            if trial < value {
                (value, lowered) = (trial, true);
                break;
            }
            scale(direction, 0.3);
        }
        if !lowered {
            break;
        }
        let slot = stored % MEMORY;
        let moved = moves.column_mut(slot);
        let change = changes.column_mut(slot);
        for index in 0..count {
            moved[index] = next[index] - point[index];
            change[index] = if moved[index] == 0.0 { 0.0 } else { next_gradient[index] - gradient[index] };
        }
        curvatures[slot] = dot(moved, change);
        if curvatures[slot] > 0.0 {
            (step_size, stored) = (curvatures[slot] / dot(change, change), stored + 1);
        } else {
            (step_size, stored) = (2.0 * step_size, 0);
        }
        point.copy_from_slice(next);
        core::mem::swap(&mut gradient, &mut next_gradient);
    }
    Ok(value)
}

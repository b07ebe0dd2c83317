//! Applies a Kronecker product one factor at a time, without writing it out.

use super::{Workspace, floats};
use crate::error::Result;

/// `widest` is [`widest`] of the factors' shapes.
pub(crate) const fn kronecker_size(widest: usize) -> u64 {
    3 * floats(widest)
}

/// The most values held at any step, for factors of these `(outputs, inputs)`, in either direction.
pub(crate) fn widest(shapes: impl Iterator<Item = (usize, usize)>) -> usize {
    shapes.fold(1, |product, (outputs, inputs)| product.saturating_mul(outputs.max(inputs)))
}

/// `output = (F₁ ⊗ F₂ ⊗ …)·input`, the first factor varying slowest.
///
/// `shape` gives a factor's `(outputs, inputs)`, and `apply(factor, x, y)` sets `y = F·x`. Each step takes the slowest
/// index and makes it the fastest, so after every factor the order is restored.
pub(crate) fn kronecker<F>(
    factors: impl Iterator<Item = F> + Clone,
    shape: impl Fn(&F) -> (usize, usize),
    mut apply: impl FnMut(&F, &[f64], &mut [f64]),
    input: &[f64],
    output: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let mut first_two = factors.clone();
    if let (Some(only), None) = (first_two.next(), first_two.next()) {
        apply(&only, input, output);
        return Ok(());
    }
    let mut length = input.len();
    let mut most = input.len();
    let mut longest_fibre = 0;
    for (outputs, inputs) in factors.clone().map(|factor| shape(&factor)) {
        length = length / inputs * outputs;
        (most, longest_fibre) = (most.max(length), longest_fibre.max(inputs));
    }
    let mut work = work.scope();
    let mut from = work.take(most)?;
    let mut to = work.take(most)?;
    let fibre = work.take(longest_fibre)?;
    length = input.len();
    from[..length].copy_from_slice(input);
    for factor in factors {
        let (outputs, inputs) = shape(&factor);
        let fibres = length / inputs;
        let fibre = &mut fibre[..inputs];
        for (index, result) in to.chunks_exact_mut(outputs).take(fibres).enumerate() {
            fibre
                .iter_mut()
                .zip(from[index..].iter().step_by(fibres))
                .for_each(|(slot, value)| *slot = *value);
            apply(&factor, fibre, result);
        }
        (from, to, length) = (to, from, fibres * outputs);
    }
    output.copy_from_slice(&from[..length]);
    Ok(())
}

//! Applies a Kronecker product one factor at a time, without writing it out.

use super::{Size, Workspace, layout};
use crate::error::Result;

layout! {
    struct Passes(extent: Extent) {
        from: [f64; extent.most],
        to: [f64; extent.most],
        fibre: [f64; extent.longest_fibre],
    }
}

/// The longest lists on the way through a product.
#[derive(Clone, Copy)]
struct Extent {
    most: usize,
    longest_fibre: usize,
}

impl Extent {
    /// `None` for a single factor, which is applied with no scratch.
    fn of(shapes: impl Iterator<Item = (usize, usize)>) -> Option<Self> {
        let mut extent = Self { most: 1, longest_fibre: 0 };
        let mut applied = 1usize;
        let mut count = 0;
        // Each factor's inputs lengthen every earlier list, and its outputs start a new one.
        for (outputs, inputs) in shapes {
            applied = applied.saturating_mul(outputs);
            extent.most = extent.most.saturating_mul(inputs).max(applied);
            extent.longest_fibre = extent.longest_fibre.max(inputs);
            count += 1;
        }
        (count != 1).then_some(extent)
    }
}

/// For [`kronecker`], with factors of these `(outputs, inputs)`.
pub(crate) fn kronecker_size(shapes: impl Iterator<Item = (usize, usize)>) -> Size {
    Extent::of(shapes).map_or(Size::ZERO, Passes::size)
}

/// For [`kronecker`] with these factors, or with their transposes.
pub(crate) fn kronecker_size_both_ways(shapes: impl Iterator<Item = (usize, usize)> + Clone) -> Size {
    kronecker_size(shapes.clone()).or(kronecker_size(shapes.map(|(outputs, inputs)| (inputs, outputs))))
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
    let Some(extent) = Extent::of(factors.clone().map(|factor| shape(&factor))) else {
        factors.for_each(|only| apply(&only, input, output));
        return Ok(());
    };
    let Passes { mut from, mut to, fibre } = Passes::take(extent, &mut work.scope())?;
    let mut length = input.len();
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

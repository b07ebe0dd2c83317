//! All ranges on one axis, where running sums do in `O(cells²)` what applying each range would do in `O(cells³)`.

use crate::linalg::{Backend, Matrix, accumulate, outer};

/// `gram = Aᵀ·diag(weight)·A`.
pub(crate) fn range_gram(weight: impl Fn(usize) -> f64, gram: &mut Matrix) {
    let cells = gram.rows();
    // Entry `(last, first)` sums the weights of the ranges that reach both cells.
    let mut start = 0;
    for first in 0..cells {
        let mut covering = 0.0;
        for last in (first..cells).rev() {
            covering += weight(start + last - first);
            gram[(last, first)] = covering + if first > 0 { gram[(last, first - 1)] } else { 0.0 };
        }
        start += cells - first;
    }
    gram.mirror_lower();
}

/// Each range's variance, where the cells' errors are `decoder` times unit noise. It spoils `decoder`.
pub(crate) fn range_variances<'s>(
    decoder: &mut Matrix,
    square: &'s mut Matrix,
    backend: Backend,
) -> impl Iterator<Item = f64> + 's {
    let cells = decoder.rows();
    // A range is the difference of two prefixes, whose covariances these are.
    (0..decoder.cols()).for_each(|k| accumulate(decoder.column_mut(k)));
    outer(square, decoder.view(), backend);
    let runs = (0..cells).flat_map(move |first| (first..cells).map(move |last| (first, last)));
    runs.map(|(first, last)| {
        let cut = |before| square[(before, before)] - 2.0 * square[(last, before)];
        square[(last, last)] + first.checked_sub(1).map_or(0.0, cut)
    })
}

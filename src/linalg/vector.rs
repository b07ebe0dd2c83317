//! Operations on slices of floats.

/// The inner product, in eight running sums so that the compiler may vectorise it.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let (a_chunks, a_rest) = a[..length].as_chunks::<8>();
    let (b_chunks, b_rest) = b[..length].as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// `target += scale · source`.
pub(crate) fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += scale * source);
}

pub(crate) fn scale(vector: &mut [f64], factor: f64) {
    vector.iter_mut().for_each(|entry| *entry *= factor);
}

pub(crate) fn max_abs(vector: &[f64]) -> f64 {
    // Comparing in lanes vectorises, and `f64::max` does not. Both pass over NaN.
    let larger = |most: f64, entry: &f64| if entry.abs() > most { entry.abs() } else { most };
    let (chunks, rest) = vector.as_chunks::<4>();
    let mut lanes = [0.0; 4];
    chunks.iter().for_each(|chunk| (0..4).for_each(|lane| lanes[lane] = larger(lanes[lane], &chunk[lane])));
    lanes.iter().chain(rest).fold(0.0, larger)
}

/// The Euclidean length, even where the squares would underflow or overflow.
pub(crate) fn norm(vector: &[f64]) -> f64 {
    let squares = dot(vector, vector);
    if (1e-280..1e280).contains(&squares) {
        return libm::sqrt(squares);
    }
    let unit = power_of_two_below(max_abs(vector));
    unit * libm::sqrt(vector.iter().map(|entry| (entry / unit) * (entry / unit)).sum())
}

/// The largest power of two not above `magnitude`, or 1 for zero. Dividing by it is exact.
pub(crate) fn power_of_two_below(magnitude: f64) -> f64 {
    if magnitude > 0.0 && magnitude.is_finite() {
        libm::scalbn(1.0, libm::ilogb(magnitude).max(-1022))
    } else {
        1.0
    }
}

/// Replaces each entry by the sum of those up to it.
pub(crate) fn accumulate<'a>(entries: impl IntoIterator<Item = &'a mut f64>) {
    let mut sum = 0.0;
    for entry in entries {
        sum += *entry;
        *entry = sum;
    }
}

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

//! Each sampler against its exact probabilities. `GEODP_DRAWS` raises the number of draws.
#![allow(clippy::indexing_slicing, clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::vec::Vec;

use num_bigint::BigInt;

use super::*;
use crate::privacy::secret::Limbs;
use crate::wire::{Word, load};

fn draws() -> usize {
    std::env::var("GEODP_DRAWS").map_or(400_000, |draws| draws.parse().unwrap())
}

/// Pearson's test, at about one false alarm in a million. Rare outcomes are pooled, and so are those not listed.
fn fits<K: Ord>(samples: impl Iterator<Item = K>, weights: &BTreeMap<K, f64>) -> bool {
    let mut seen = BTreeMap::new();
    samples.for_each(|sample| *seen.entry(sample).or_insert(0.0) += 1.0);
    let count = seen.values().sum::<f64>();
    let total = weights.values().sum::<f64>();
    let common =
        weights.iter().map(|(key, weight)| (seen.get(key).copied().unwrap_or(0.0), count * weight / total));
    let mut cells: Vec<(f64, f64)> = common.filter(|(_, expected)| *expected >= 20.0).collect();
    let rest = cells.iter().fold((count, count), |(seen, expected), cell| (seen - cell.0, expected - cell.1));
    cells.push((rest.0, rest.1.max(1e-3)));
    let statistic: f64 = cells.iter().map(|(seen, expected)| (seen - expected).powi(2) / expected).sum();
    let spread = 2.0 / (9.0 * (cells.len() - 1) as f64);
    (statistic / (cells.len() - 1) as f64).cbrt() < 1.0 - spread + 4.8 * spread.sqrt()
}

/// `weight` takes `z/scale`. At large scales the outcomes are grouped into cells half a scale wide.
fn assert_exact(sample: impl Fn(&mut Coins, u64) -> Option<i128>, weight: fn(f64) -> f64, tail: f64) {
    for scale in [1, 2, 3, 7, (1 << 28) + 12345, (1 << 63) - 25] {
        let mut coins = Coins::seeded(scale);
        let samples: Vec<i128> = (0..draws()).map(|_| sample(&mut coins, scale).unwrap()).collect();
        let width = if scale < 10 { 1 } else { i128::from(scale / 2) };
        let exact = |stretch: f64| -> BTreeMap<i128, f64> {
            let points = width.min(200);
            let at = |cell: i128, k: i128| {
                (cell * width + (2 * k + 1) * width / (2 * points)) as f64 / scale as f64 / stretch
            };
            (-300..300).map(|cell| (cell, (0..points).map(|k| weight(at(cell, k))).sum())).collect()
        };
        let cells = || samples.iter().map(|z| z.div_euclid(width));
        assert!(fits(cells(), &exact(1.0)), "scale {scale}");
        assert!(
            !fits(cells(), &exact(1.02)) && !fits(cells(), &exact(0.98)),
            "a wrong scale passes at {scale}"
        );
        let cut = samples.iter().filter(|z| (z.abs() as f64) < tail * scale as f64);
        assert!(!fits(cut.map(|z| z.div_euclid(width)), &exact(1.0)), "a cut tail passes at {scale}");
        if width == 1 {
            let doubled = samples.iter().flat_map(|&z| std::iter::repeat_n(z, if z == 0 { 2 } else { 1 }));
            assert!(!fits(doubled, &exact(1.0)), "a doubled zero passes at {scale}");
        } else {
            let uniform = (0..64).map(|bits| (bits, 1.0)).collect();
            assert!(
                fits(samples.iter().map(|z| z & 63), &uniform)
                    && !fits(samples.iter().map(|z| z & 62), &uniform)
            );
        }
    }
}

#[test]
fn gaussian_draws_have_their_exact_probabilities() {
    assert_exact(gaussian, |x| (-x * x / 2.0).exp(), 3.0);
}

#[test]
fn laplace_draws_have_their_exact_probabilities() {
    assert_exact(laplace, |x| (-x.abs()).exp(), 6.0);
}

fn timing_safe(shape: Shape) -> impl Fn(&mut Coins, u64) -> Option<i128> {
    move |coins, scale| {
        let mut sum = Word::default();
        TimingSafe::new(shape, scale).add_to(&mut sum, coins).map(|()| load(&sum))
    }
}

#[test]
fn timing_safe_gaussian_draws_have_the_same_probabilities() {
    assert_exact(timing_safe(Shape::Gaussian), |x| (-x * x / 2.0).exp(), 3.0);
}

#[test]
fn timing_safe_laplace_draws_have_the_same_probabilities() {
    assert_exact(timing_safe(Shape::Laplace), |x| (-x.abs()).exp(), 6.0);
}

/// `2¹²⁸·exp(−numerator/denominator)`, as one over Taylor's series in 400 bits. Past 100 it is below one.
fn exact_exp_minus(numerator: &BigInt, denominator: &BigInt) -> BigInt {
    if *numerator > denominator * 100 {
        return BigInt::ZERO;
    }
    let terms = (1..600).scan(BigInt::from(1) << 400, |term: &mut BigInt, order| {
        let next = &*term * numerator / (denominator * order);
        Some(core::mem::replace(term, next))
    });
    (BigInt::from(1) << 528) / terms.sum::<BigInt>()
}

/// The premises of the proof in `timing_safe`, which no number of draws could test.
#[test]
fn timing_safe_thresholds_are_within_their_bound_and_inside_their_slots() {
    let number = |limbs: Limbs| BigInt::from(num_bigint::BigUint::from_slice(&limbs.0));
    let scales = [1, 2, 3, 7, 1 << 28, (1 << 28) + 1, 536_854_529, (1 << 47) / 3, (1 << 63) - 25, 5 << 61];
    for (shape, sixty_fourths, height_bits) in [(Shape::Gaussian, 27, 2), (Shape::Laplace, 45, 1)] {
        let mut worst = BigInt::ZERO;
        for scale in scales {
            let sampler = TimingSafe::new(shape, scale);
            let width = (u128::from(scale) * sixty_fourths).div_ceil(64) as u64;

            // Each slot is found from both of its ends, and they tile the interval.
            let mut starts: Vec<u128> = (8..128).rev().map(|bit| 1 << bit).collect();
            if shape == Shape::Gaussian {
                starts.insert(0, 3 << 126);
            }
            let mut last = u128::MAX;
            for (run, start) in (0..).zip(starts) {
                for uniform in [start, last] {
                    let mut offset = Limbs::new(uniform);
                    assert_eq!(sampler.split_slot(&mut offset), run);
                    assert_eq!(offset.0, Limbs::new((uniform - start) | 0xff).0);
                }
                for place in [0, width / 3, width - 1] {
                    let magnitude = BigInt::from(run) * width + place;
                    let exact = match shape {
                        Shape::Gaussian => {
                            exact_exp_minus(&magnitude.pow(2), &(BigInt::from(scale).pow(2) * 2))
                        }
                        Shape::Laplace => exact_exp_minus(&magnitude, &scale.into()),
                    } >> height_bits;
                    assert!(exact <= BigInt::from(last - start) + 1, "run {run} overflows its slot");
                    let error: BigInt = number(sampler.threshold(run, place)) - exact;
                    worst = worst.max(BigInt::from(error.magnitude().clone()) << height_bits);
                }
                last = start - 1;
            }
        }
        // In units of 2⁻¹²⁸. An error of zero would mean that both sides were computed alike.
        assert!(worst > BigInt::ZERO && worst < BigInt::from(60 << 13), "{worst}");
    }
}

#[test]
fn a_fraction_near_a_digit_boundary_is_not_rounded() {
    // The first digit never decides in favour of these, so only the later ones can.
    for (numerator, denominator) in [(1, 300), (1 << 100, 300 << 100)] {
        let mut coins = Coins::seeded(1);
        let flips: Vec<bool> =
            (0..5 * draws()).map(|_| coins.chance(numerator, denominator).unwrap()).collect();
        let odds = |against: f64| BTreeMap::from([(true, 1.0), (false, against)]);
        assert!(fits(flips.iter().copied(), &odds(299.0)) && !fits(flips.iter().copied(), &odds(255.0)));
    }
}

#[test]
fn k_norm_draws_have_their_exact_probabilities_and_ratios() {
    // The hexagon of the columns (2, 0), (0, 2) and (2, 2); then the same with a normal that cuts nothing.
    for (limit, normal) in [(3u64, [3i32, -3]), (9, [1, 1])] {
        let facet = [&limit.to_le_bytes()[..], &normal[0].to_le_bytes(), &normal[1].to_le_bytes()].concat();
        let norm = |[x, y]: [i128; 2]| {
            let cut =
                (x * i128::from(normal[0]) + y * i128::from(normal[1])).unsigned_abs().div_ceil(limit.into());
            x.abs().max(y.abs()).max(cut as i128) as f64
        };
        let lattice = || (-70..=70).flat_map(|x| (-70..=70).map(move |y| [x, y]));
        let exact = |scale: f64| lattice().map(|z| (z, (-norm(z) / scale).exp())).collect::<BTreeMap<_, _>>();
        let sampler = KNorm::new(2, &facet).unwrap();
        let mut coins = Coins::seeded(2);
        let mut noise = [[0; 16]; 2];
        let mut draw =
            || sampler.sample(&mut coins, 2, &mut noise).map(|()| noise.map(|word| load(&word))).unwrap();
        let samples: Vec<[i128; 2]> = (0..draws()).map(|_| draw()).collect();
        assert!(fits(samples.iter().copied(), &exact(2.0)));
        assert!(!fits(samples.iter().copied(), &exact(2.1)));
        assert!(!fits(samples.iter().map(|&[x, y]| [x, if x == 0 { 0 } else { y }]), &exact(2.0)));

        // A column has norm 2, the scale: neighbours differ by a factor of e at most, and somewhere by exactly that.
        for [dx, dy] in [[2, 0], [0, 2], [2, 2]] {
            let loss = lattice()
                .map(|[x, y]| (norm([x + dx, y + dy]) - norm([x, y])).abs() / 2.0)
                .fold(0.0, f64::max);
            assert_eq!(loss, 1.0);
        }
    }
}

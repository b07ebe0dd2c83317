use std::vec;
use std::vec::Vec;

use nalgebra::DMatrix;

use super::*;
use crate::testing::{BACKENDS, random_matrix, to_owned, with_workspace};
use crate::workload::{AxisKind, AxisQueries, Queries};

/// `F`, the distribution and `C`.
fn ellipsoid_of(points: &DMatrix<f64>, backend: Backend) -> (DMatrix<f64>, Vec<f64>, f64) {
    let (rows, cols) = points.shape();
    let mut entries = points.as_slice().to_vec();
    let mut weights = vec![0.0; cols];
    let mut shape = vec![0.0; rows * rows];
    let excess = with_workspace(enclosing_ellipsoid_size(rows, cols, backend), backend, |work| {
        let points = Matrix::new(&mut entries, rows, cols);
        let mut shape = Matrix::new(&mut shape, rows, rows);
        enclosing_ellipsoid(&points, 1e-6, &mut weights, &mut shape, work).unwrap()
    });
    (DMatrix::from_vec(rows, rows, shape), weights, excess)
}

/// Each block's `UᵢᵀA`, with its radius.
fn blocks_of(workload: &DMatrix<f64>, backend: Backend) -> Vec<(DMatrix<f64>, f64)> {
    let bytes: Vec<u8> = workload.transpose().iter().flat_map(|entry| entry.to_le_bytes()).collect();
    let entries = crate::wire::Reader(&bytes).floats(workload.len()).unwrap();
    let queries = Queries::Axis(AxisQueries { cells: workload.ncols(), kind: AxisKind::Matrix(entries) });
    let rank = Reduced::most_rank(&queries);
    let cells = queries.cells();
    let decomposing = Decomposition::size(rank, cells, Size::of_matrix(rank, cells), backend);
    let size = Reduced::size(&queries, decomposing, backend);
    with_workspace(size, backend, |work| {
        let reduced = Reduced::of(&queries, work).unwrap();
        let all = Decomposition::of(&reduced, &reduced.gram, TOLERANCE, work).unwrap();
        let mut images = work.matrix(rank, cells).unwrap();
        let block = |block| {
            reduced.write_images(all.block(block), &mut images, backend);
            (to_owned(images.view()) * reduced.unit, all.radii[block] * reduced.unit)
        };
        (0..all.radii.len()).map(block).collect()
    })
}

fn stacked(blocks: &[(DMatrix<f64>, f64)]) -> DMatrix<f64> {
    DMatrix::from_rows(&blocks.iter().flat_map(|(block, _)| block.row_iter()).collect::<Vec<_>>())
}

/// Square, wide, tall and rank-deficient, each with its rank.
fn workloads() -> [(DMatrix<f64>, usize); 5] {
    [
        (DMatrix::from_fn(32, 32, |i, j| f64::from(j <= i)), 32),
        (random_matrix(16, 300, 1), 16),
        (random_matrix(40, 13, 2), 13),
        (random_matrix(20, 7, 3) * random_matrix(7, 50, 4), 7),
        (random_matrix(1, 9, 5), 1),
    ]
}

#[test]
fn the_ellipsoid_of_a_stretched_cross_polytope_is_the_stretched_ball() {
    let stretch = random_matrix(5, 5, 1);
    let inner = random_matrix(5, 200, 2) * 0.44;
    let points =
        &stretch * DMatrix::from_fn(5, 200, |i, j| if j < 5 { f64::from(i == j) } else { inner[(i, j)] });
    for &backend in BACKENDS {
        let (shape, weights, _) = ellipsoid_of(&points, backend);
        assert!((&shape * shape.transpose() - &stretch * stretch.transpose()).amax() < 1e-4);
        assert!(weights[..5].iter().all(|weight| (weight - 0.2).abs() < 1e-4));
    }
}

#[test]
fn the_ellipsoid_holds_every_point_and_meets_johns_condition() {
    for (rows, cols) in [(1, 4), (2, 1000), (6, 6), (12, 700), (40, 90)] {
        let points = random_matrix(rows, cols, 3);
        let (shape, weights, excess) = ellipsoid_of(&points, Backend::default());
        let rounded = shape.try_inverse().unwrap() * points;
        assert!(excess <= 1.0 + 1e-6 && rounded.column_iter().all(|point| point.norm() <= 1.0 + 1e-12));
        assert!(
            weights.iter().all(|&weight| weight >= 0.0) && (weights.iter().sum::<f64>() - 1.0).abs() < 1e-9
        );
        let moment = &rounded * DMatrix::from_diagonal(&weights.into()) * rounded.transpose();
        assert!((moment * rows as f64 - DMatrix::identity(rows, rows)).amax() < 2e-6);
    }
}

#[test]
fn the_blocks_halve_in_size_and_form_an_orthonormal_basis_of_the_answers() {
    for (workload, rank) in workloads() {
        for &backend in BACKENDS {
            let blocks = blocks_of(&workload, backend);
            let mut left = rank;
            for (block, radius) in &blocks {
                assert_eq!(block.nrows(), left.div_ceil(2));
                let longest = block.column_iter().map(|column| column.norm()).fold(0.0, f64::max);
                assert!((longest / radius - 1.0).abs() < 1e-12);
                left /= 2;
            }
            // `UᵀA` has the inner products of `A` exactly when `U` is orthonormal and spans the answers.
            let all = stacked(&blocks);
            let gram = workload.tr_mul(&workload);
            assert!(left == 0 && (all.tr_mul(&all) - &gram).amax() < 1e-9 * gram.amax());
        }
    }
}

/// The least `σ_min²(WᵢᵀA_S)/rᵢ²` over the blocks, with `dᵢ/4` columns `S` chosen greedily.
fn weakest_witness(blocks: &[(DMatrix<f64>, f64)]) -> f64 {
    let ratio = |i: usize| {
        let later = stacked(&blocks[(i + 1).min(blocks.len() - 1)..]);
        let mut rest = later.clone();
        let mut chosen = vec![];
        for _ in 0..blocks[i].0.nrows().div_ceil(4) {
            chosen.push(best_by(rest.ncols(), |j| rest.column(j).norm()));
            let direction = rest.column(chosen[chosen.len() - 1]).normalize();
            rest -= &direction * direction.tr_mul(&rest);
        }
        (later.select_columns(&chosen).singular_values().min() / blocks[i].1).powi(2)
    };
    (0..blocks.len()).map(ratio).fold(f64::MAX, f64::min)
}

#[test]
fn each_radius_is_matched_by_nearly_orthogonal_columns_in_the_later_blocks() {
    for (workload, _) in workloads() {
        let weakest = weakest_witness(&blocks_of(&workload, Backend::default()));
        assert!(weakest > 0.25, "{weakest}");
    }
    let mut longest_first = blocks_of(&workloads()[0].0, Backend::default());
    longest_first.swap(0, 5);
    assert!(weakest_witness(&longest_first) < 0.25);
}

#[test]
fn queries_in_tiny_units_keep_their_directions() {
    let plain = random_matrix(9, 40, 6);
    let scaled = DMatrix::from_fn(9, 40, |i, j| plain[(i, j)] * 1e-12f64.powi(i as i32 - 4));
    let mut all = stacked(&blocks_of(&scaled, Backend::default()));
    all.row_iter_mut().for_each(|mut row| row /= row.norm());
    assert!(all.singular_values().min() > 0.1);
    assert!((&plain * all.clone().pseudo_inverse(1e-9).unwrap() * all - &plain).amax() < 1e-10);
}

//! The bounds on hereditary discrepancy hold against brute force, and colourings are as good as they say.

mod common;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Engine, Term, Workload};
use geodp::{
    Backend, Discrepancy, DiscrepancyOptions, Factor, Progress, Status, discrepancy, discrepancy_size,
};

struct Found {
    bounds: Discrepancy,
    colouring: Vec<i8>,
    witness: Vec<usize>,
}

fn run(workload: &Workload, columns: Option<&[u32]>, exact: bool, engine: &Engine) -> geodp::Result<Found> {
    let mut options = DiscrepancyOptions::default();
    (options.columns, options.exact) = (columns, exact);
    let size = discrepancy_size(workload.view(), &options, engine.backend)?;
    let cells = workload.view().cells() as usize;
    let mut colouring = vec![7; cells];
    let mut marks = vec![7; cells];
    let bounds =
        engine.run(size, |work| discrepancy(workload.view(), &options, &mut colouring, &mut marks, work))?;
    Ok(Found { bounds, colouring, witness: (0..cells).filter(|&j| marks[j] != 0).collect() })
}

/// Also checks that the colouring covers the columns asked for, has the stated discrepancy, and meets the bound.
#[track_caller]
fn checked(matrix: &DMatrix<f64>, columns: Option<&[u32]>, exact: bool) -> Found {
    let found = run(&dense(matrix), columns, exact, &Engine::default()).unwrap();
    for (j, colour) in found.colouring.iter().enumerate() {
        assert_eq!(colour.abs(), i8::from(columns.is_none_or(|columns| columns.contains(&(j as u32)))));
    }
    let real =
        (matrix * DVector::from_iterator(matrix.ncols(), found.colouring.iter().map(|&c| c.into()))).amax();
    assert!((real - found.bounds.colouring_discrepancy).abs() <= 1e-12 * matrix.amax());
    assert!(real <= found.bounds.upper && found.bounds.lower <= found.bounds.upper, "{:?}", found.bounds);
    assert!(found.bounds.l2_lower <= found.bounds.l2_upper, "{:?}", found.bounds);
    found
}

/// Each set's discrepancy in ℓ∞ and ℓ₂, from every vector over `{0, 1, −1}`.
fn brute_force(matrix: &DMatrix<f64>) -> Vec<[f64; 2]> {
    let cols = matrix.ncols();
    let mut least = vec![[f64::INFINITY; 2]; 1 << cols];
    for code in 0..3usize.pow(cols as u32) {
        let signs = DVector::from_fn(cols, |j, _| [0.0, 1.0, -1.0][code / 3usize.pow(j as u32) % 3]);
        let set = &mut least[(0..cols).map(|j| usize::from(signs[j] != 0.0) << j).sum::<usize>()];
        let sums = matrix * signs;
        *set = [set[0].min(sums.amax()), set[1].min(sums.norm())];
    }
    least
}

fn hereditary(matrix: &DMatrix<f64>) -> [f64; 2] {
    brute_force(matrix).iter().fold([0.0; 2], |most, set| [most[0].max(set[0]), most[1].max(set[1])])
}

fn hadamard(size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(size, size, |i, j| if (i & j).count_ones() % 2 == 0 { 1.0 } else { -1.0 })
}

fn halfplanes(rows: usize, cols: usize, seed: u64) -> DMatrix<f64> {
    let lines = random_matrix(rows, 3, seed);
    let points = random_matrix(2, cols, seed + 1).insert_row(2, 0.5);
    (lines * points).map(|side| f64::from(side > 0.0))
}

#[test]
fn the_bounds_bracket_the_truth_on_small_matrices() {
    for seed in 0..36 {
        let rows = [1, 3, 8, 14][seed as usize % 4];
        let cols = 1 + seed as usize % 9;
        let real = random_matrix(rows, cols, seed);
        let mut matrix = match seed % 5 {
            0 => random_bits(rows, cols, seed),
            1 => real.map(|entry| (4.0 * entry).round()),
            2 => real * 1e100,
            3 => DMatrix::from_fn(rows, cols, |i, j| real[(i, j)] * 1e-4f64.powi(i as i32 % 3)),
            _ => real,
        };
        matrix[(0, 0)] += 5.0 * f64::from(matrix.amax() == 0.0);
        let Found { bounds, witness, .. } = checked(&matrix, None, true);
        let [in_max, euclidean] = hereditary(&matrix);
        assert!((bounds.exact.unwrap() / in_max - 1.0).abs() < 1e-12, "{bounds:?} {in_max}");
        assert!(bounds.lower <= in_max && in_max <= bounds.upper, "{bounds:?} {in_max}");
        assert!(bounds.l2_lower <= euclidean && euclidean <= bounds.l2_upper, "{bounds:?} {euclidean}");
        assert!(bounds.lower >= 0.8 * in_max && bounds.l2_lower >= 0.8 * euclidean, "{bounds:?}");
        assert!(hereditary(&matrix.select_columns(&witness))[0] >= bounds.lower);
        let best = brute_force(&matrix).last().unwrap()[0];
        assert!((bounds.colouring_discrepancy - best).abs() <= 1e-12 * in_max);
    }
}

#[test]
fn known_matrices_have_their_known_values() {
    let fano = DMatrix::from_fn(7, 7, |i, j| f64::from([0, 1, 3].contains(&((7 + j - i) % 7))));
    for (matrix, exact, whole) in [
        (prefix_matrix(10), 1.0, 1.0),
        (ranges_matrix(8), 1.0, 1.0),
        (hadamard(8), 5.0, 4.0),
        (fano, 3.0, 3.0),
    ] {
        let bounds = checked(&matrix, None, true).bounds;
        assert_eq!((bounds.lower, bounds.exact, bounds.colouring_discrepancy), (exact, Some(exact), whole));
    }
}

#[test]
fn the_exact_search_reaches_sixteen_columns() {
    let bounds = checked(&random_bits(20, 16, 1), None, true).bounds;
    assert!((bounds.lower..=bounds.upper).contains(&bounds.exact.unwrap()));
}

#[test]
fn runs_of_cells_have_discrepancy_one() {
    for (cells, factor, longest_column) in [(256, Factor::Prefix, 16.0), (64, Factor::Identity, 8.0)] {
        let bounds =
            run(&Workload::single(cells, factor).unwrap(), None, false, &Engine::default()).unwrap().bounds;
        assert_eq!((bounds.lower, bounds.upper, bounds.colouring_discrepancy), (1.0, 1.0, 1.0));
        assert_eq!((bounds.l2_lower, bounds.l2_upper), (longest_column, longest_column));
    }
}

#[test]
fn singular_values_bound_what_no_small_set_can() {
    // Every colouring of all the columns has length 256, and so an entry of 16 or more.
    let found = checked(&hadamard(256), Some(&[0]), false);
    assert!(found.bounds.lower >= 16.0 && found.witness.len() > 16, "{:?}", found.bounds);
    assert!(found.bounds.l2_lower == 256.0 && found.bounds.l2_upper < 256.2, "{:?}", found.bounds);
}

#[test]
fn halfplanes_are_coloured_far_better_than_at_random() {
    let matrix = halfplanes(64, 256, 3);
    let Found { bounds, witness, .. } = checked(&matrix, None, false);
    assert!(bounds.colouring_discrepancy <= 2.0 && bounds.upper <= 8.0 && bounds.lower >= 2.0, "{bounds:?}");
    assert!(checked(&matrix.select_columns(&witness), None, true).bounds.exact.unwrap() >= bounds.lower);
    assert!((&matrix * random_matrix(256, 1, 9).map(f64::signum)).amax() > bounds.upper);
}

#[test]
fn any_set_of_columns_is_coloured_within_the_bound() {
    let matrix = random_matrix(12, 60, 2);
    let many: Vec<u32> = (0..60).rev().filter(|column| column % 3 > 0).collect();
    let uppers =
        [&[][..], &[5, 2, 5], &many].map(|columns| checked(&matrix, Some(columns), false).bounds.upper);
    assert_eq!(uppers, [uppers[0]; 3]);
}

#[test]
fn a_product_is_treated_as_its_matrix_on_either_back_end() {
    let product = Workload::new(&[5, 6], &[Term::new([(0, Factor::Prefix), (1, Factor::Prefix)])]).unwrap();
    let mut portable = Engine::default();
    portable.backend = Backend::Portable;
    let found = run(&product, None, false, &portable).unwrap().bounds;
    let written_out = checked(&prefix_matrix(5).kronecker(&prefix_matrix(6)), None, false).bounds;
    assert_eq!((found.lower, found.upper), (written_out.lower, written_out.upper));
}

#[test]
fn what_cannot_be_done_is_refused() {
    let status = |cells, columns, exact, engine: &Engine| {
        run(&Workload::single(cells, Factor::Prefix).unwrap(), columns, exact, engine)
            .err()
            .map(|e| e.status())
    };
    let mut engine = Engine::default();
    assert_eq!(status(21, None, true, &engine), Some(Status::TooLarge));
    assert_eq!(status(5000, None, false, &engine), Some(Status::TooLarge));
    assert_eq!(status(8, Some(&[8]), false, &engine), Some(Status::InvalidArgument));

    let workload = dense(&hadamard(4));
    let options = DiscrepancyOptions::default();
    let size = discrepancy_size(workload.view(), &options, engine.backend).unwrap();
    for (size, colours, marks) in [(size - 1, 4, 4), (size, 3, 4), (size, 4, 3)] {
        let mut colouring = vec![0; colours];
        let mut witness = vec![0; marks];
        let outcome = engine
            .run(size, |work| discrepancy(workload.view(), &options, &mut colouring, &mut witness, work));
        assert_eq!(outcome.unwrap_err().status(), Status::BufferTooSmall);
    }
    engine.monitor = Some(&|_: Progress| false);
    assert_eq!(status(8, None, true, &engine), Some(Status::Cancelled));
}

//! Whole fits: one data set of whole records, and its answers.

mod common;
#[path = "projection/shared.rs"]
mod shared;

use std::cell::{Cell, RefCell};

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Estimator, Plan, Release, Tally, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Answers, Budget, Contributions, EstimateOptions, Factor, MAX_WHOLE_RECORDS, Method, PrivacyLoss,
    Progress, Projection, Status,
};
use shared::*;

/// Bins, and how many records have them.
type Row = (Vec<u32>, u64);

/// A plan, with its queries kept apart from it, so that the true answers owe nothing to the library.
struct Case {
    sizes: Vec<u32>,
    terms: Vec<Vec<(usize, DMatrix<f64>)>>,
    plan: Plan,
    loss: PrivacyLoss,
}

fn written_out(factor: &Factor, cells: usize) -> DMatrix<f64> {
    match factor {
        Factor::Identity => DMatrix::identity(cells, cells),
        Factor::Prefix => prefix_matrix(cells),
        Factor::Ranges => ranges_matrix(cells),
        &Factor::Windows(width) => {
            let width = width as usize;
            DMatrix::from_fn(cells + 1 - width, cells, |row, cell| {
                f64::from((row..row + width).contains(&cell))
            })
        }
        Factor::Matrix(matrix) => matrix.clone_owned(),
        _ => unreachable!(),
    }
}

impl Case {
    fn new(sizes: &[u32], terms: &[Term], rho: f64) -> Self {
        let loss = PrivacyLoss::Zcdp { rho };
        let matrices = |term: &Term| {
            term.factors
                .iter()
                .map(|(axis, factor)| (*axis, written_out(factor, sizes[*axis] as usize)))
                .collect()
        };
        let plan = plan(&Workload::new(sizes, terms).unwrap(), Method::Gaussian, loss);
        Self { sizes: sizes.to_vec(), terms: terms.iter().map(matrices).collect(), plan, loss }
    }

    fn pairs(sizes: &[u32], rho: f64) -> Self {
        let axes = sizes.len();
        let pairs =
            (0..axes).flat_map(|first| (first + 1..axes).map(move |second| Term::marginal([first, second])));
        Self::new(sizes, &pairs.collect::<Vec<_>>(), rho)
    }

    /// Skewed rows of `each` records, in which a bin often follows the one before.
    fn people(&self, rows: usize, each: u64) -> Vec<Row> {
        let mut generator = entropy(rows as u64);
        let mut row = || {
            let mut bin = 0;
            let next = |size: &u32| {
                let draw = generator.next_u32();
                let follows = draw.is_multiple_of(3);
                bin = if follows { bin } else { (draw >> 2) % size * ((draw >> 16) % size) / size } % size;
                bin
            };
            (self.sizes.iter().map(next).collect(), each)
        };
        (0..rows).map(|_| row()).collect()
    }

    fn answers(&self, rows: &[Row]) -> Vec<f64> {
        let of_term = |term: &Vec<(usize, DMatrix<f64>)>| {
            let mut table = vec![0.0; term.iter().map(|(_, matrix)| matrix.ncols()).product()];
            for (bins, count) in rows {
                let cell =
                    term.iter().fold(0, |cell, (axis, matrix)| cell * matrix.ncols() + bins[*axis] as usize);
                table[cell] += *count as f64;
            }
            // Each factor takes the slowest index and makes it the fastest.
            term.iter().fold(table, |table, (_, matrix)| {
                let lines = DMatrix::from_row_slice(matrix.ncols(), table.len() / matrix.ncols(), &table);
                (matrix * lines).as_slice().to_vec()
            })
        };
        self.terms.iter().flat_map(of_term).collect()
    }

    fn measure(&self, rows: &[Row], seed: u64) -> Estimator<'_> {
        let mut tally = Tally::new(self.plan.view().strategy(), Contributions::ONE_RECORD).unwrap();
        rows.iter().for_each(|(bins, count)| tally.add(bins, *count).unwrap());
        let measurement =
            tally.measure(Budget::new(self.loss).unwrap(), &Default::default(), &mut entropy(seed));
        let mut estimator = Estimator::new(self.plan.view()).unwrap();
        estimator.add(&measurement.unwrap()).unwrap();
        estimator
    }

    /// The release's records are a data set, and its answers are theirs. Returns their number.
    #[track_caller]
    fn assert_valid(&self, release: &Release) -> u64 {
        let axes = self.sizes.len();
        let rows: Vec<Row> =
            release.records.chunks(axes + 1).map(|row| (row[..axes].to_vec(), row[axes].into())).collect();
        assert!(rows.is_sorted_by(|a, b| a.0 < b.0));
        assert!(rows.iter().all(|(bins, count)| *count > 0 && bins.iter().zip(&self.sizes).all(|(bin, size)| bin < size)));
        let fit = release.report.fit.unwrap();
        assert_eq!((fit.rows, fit.records), (rows.len(), rows.iter().map(|row| row.1).sum()));
        assert_eq!(fit.duality_gap, f64::INFINITY);
        for (query, expected) in self.answers(&rows).into_iter().enumerate() {
            let answer = release.answers[query];
            assert!(answer == expected || (expected.fract() != 0.0 && (answer - expected).abs() < 1e-6));
            assert!(release.lower[query] <= answer && answer <= release.upper[query]);
        }
        fit.records
    }
}

fn estimate(
    estimator: &Estimator,
    projection: Projection,
    change: impl FnOnce(&mut EstimateOptions),
) -> Release {
    let mut options = choices(projection, None);
    change(&mut options);
    estimator.estimate(&options, false, &Engine::default()).unwrap()
}

fn whole(estimator: &Estimator) -> Release {
    estimate(estimator, Projection::Whole, |_| ())
}

fn error(answers: &[f64], truth: &[f64]) -> f64 {
    (vector(answers) - vector(truth)).norm() / (truth.len() as f64).sqrt()
}

/// Workloads of each kind of factor: some on a listed histogram, some not, and two that do not measure their total.
fn cases() -> Vec<Case> {
    let signed = random_matrix(4, 9, 1);
    let groups = DMatrix::from_fn(3, 9, |group, bin| f64::from(bin % 4 == group));
    let mixed = [
        Term::new([(0, Factor::Prefix), (1, Factor::Ranges)]),
        Term::new([(1, Factor::Windows(3)), (3, Factor::Identity)]),
        Term::new([(0, factor(&groups)), (2, Factor::Identity), (4, Factor::Prefix)]),
        Term::new([(0, factor(&signed)), (4, Factor::Identity)]),
        Term::new([]),
    ];
    let apart = [Term::new([(0, factor(&groups))]), Term::new([(1, Factor::Windows(4))])];
    vec![
        Case::new(&[9, 7, 1, 4, 5, 3], &mixed, 0.5),
        Case::pairs(&[6, 2, 11, 3], 0.5),
        Case::new(
            &[5, 3, 6],
            &[Term::new([(0, Factor::Prefix), (1, Factor::Identity), (2, Factor::Ranges)])],
            0.5,
        ),
        Case::new(&[1], &[Term::marginal([0])], 0.5),
        Case::new(&[9, 11], &apart, 0.5),
        Case::new(&[9], &[Term::new([(0, factor(&signed))])], 0.5),
    ]
}

#[test]
fn the_answers_are_those_of_the_records_and_no_worse_than_the_unbiased_ones() {
    for case in cases() {
        for (rows, each) in [(0, 1), (1, 1), (300, 1), (300, 1_000_000)] {
            let people = case.people(rows, each);
            let truth = case.answers(&people);
            let estimator = case.measure(&people, 1);
            let unbiased = estimate(&estimator, Projection::None, |_| ());
            let fitted = whole(&estimator);
            case.assert_valid(&fitted);
            let (found, allowed) = (error(&fitted.answers, &truth), error(&unbiased.answers, &truth));
            // The search may fall short of eight digits on the mixed terms, but must then say so.
            let is_excused = each > 1 && case.sizes.len() == 6 && !fitted.report.fit.unwrap().converged;
            let is_good = fitted.report.fit.unwrap().converged && found < 1.3 * allowed + 0.5;
            assert!(
                is_good || is_excused,
                "{:?} with {rows} × {each}: {found} against {allowed}",
                case.sizes
            );
            assert_eq!(fitted.std_errors, unbiased.std_errors);
        }
    }
}

#[test]
fn the_size_is_the_total_or_else_the_unbiased_estimate_within_any_bound() {
    for case in cases() {
        let estimator = case.measure(&case.people(200, 1), 2);
        let size = |change: &dyn Fn(&mut EstimateOptions)| {
            case.assert_valid(&estimate(&estimator, Projection::Whole, change))
        };
        for total in [0, 1, 200, 5000] {
            assert_eq!(size(&|options| options.total = Some(total)), total);
        }
        for bound in [0, 1, 20] {
            assert!(size(&|options| options.max_records = Some(bound)) <= bound);
        }
        let compared =
            estimate(&estimator, Projection::None, |options| options.total = Some(200)).report.total;
        if let Some(unbiased) = compared.unwrap().noisy {
            assert_eq!(size(&|_| ()) as f64, unbiased.round());
        }
    }
}

#[test]
fn pure_noise_gives_a_data_set() {
    let case = Case::pairs(&[6, 2, 11, 3], 1e-9);
    let sizes: Vec<_> = (0..6).map(|seed| case.assert_valid(&whole(&case.measure(&[], seed)))).collect();
    assert!(sizes.contains(&0) && sizes.iter().any(|&size| size > 10_000), "{sizes:?}");
}

#[test]
fn sparse_tables_on_a_trillion_cells_have_less_error_than_the_nearest_and_keep_their_total() {
    let case = Case::pairs(&[40, 50, 2, 60, 30, 45, 25, 70, 3], 0.05);
    let people = case.people(3000, 1);
    let truth = case.answers(&people);
    let estimator = case.measure(&people, 3);
    let [unbiased, nearest, fitted] = [Projection::None, Projection::Nearest, Projection::Whole]
        .map(|projection| estimate(&estimator, projection, |_| ()).answers);
    assert!(error(&fitted, &truth) < 0.8 * error(&nearest, &truth));
    let margin =
        |answers: &[f64]| answers[..2000].chunks(50).map(|row| row.iter().sum()).collect::<Vec<f64>>();
    let margin_error = |answers| error(&margin(answers), &margin(&truth));
    assert!(margin_error(&fitted) < margin_error(&unbiased));
    let excess =
        |answers: &[f64]| (margin(answers).iter().sum::<f64>() - margin(&unbiased).iter().sum::<f64>()).abs();
    assert!(excess(&fitted) <= 0.5 && excess(&nearest) > 100.0);
}

#[test]
fn a_margin_that_was_measured_well_is_not_traded_for_small_cells() {
    let weighted = |axis| {
        let mut term = Term::marginal([axis]);
        term.weight = 1e4;
        term
    };
    let terms = [weighted(0), weighted(1), Term::marginal([0, 1]), Term::marginal([1, 2])];
    // The first has no term on all its cells, and the second has.
    for (sizes, terms) in [(&[30, 40, 5][..], &terms[..]), (&[30, 40], &terms[..3])] {
        let case = Case::new(sizes, terms, 0.02);
        let people = case.people(4000, 25);
        let estimator = case.measure(&people, 4);
        let unbiased = estimate(&estimator, Projection::None, |_| ());
        let moved = |projection| {
            let fitted = estimate(&estimator, projection, |_| ());
            error(&fitted.answers[..70], &unbiased.answers[..70]) / unbiased.std_errors[0]
        };
        let (kept, traded) = (moved(Projection::Whole), moved(Projection::Nearest));
        assert!(kept < 0.35 && traded > 0.7, "{kept} and {traded}");
    }
}

#[test]
fn cdfs_are_as_good_as_the_nearest_however_dense() {
    let line = Case::new(&[700], &[Term::new([(0, Factor::Prefix)])], 0.01);
    let grid = Case::new(&[30, 37], &[Term::new([(0, Factor::Prefix), (1, Factor::Prefix)])], 0.5);
    let beside = [Term::new([(0, Factor::Prefix), (1, Factor::Prefix)]), Term::marginal([2])];
    for case in [line, grid, Case::new(&[20, 24, 2], &beside, 0.5)] {
        for (rows, each) in [(300, 1), (20_000, 50)] {
            let people = case.people(rows, each);
            let truth = case.answers(&people);
            let estimator = case.measure(&people, 5);
            let nearest = estimate(&estimator, Projection::Nearest, |_| ());
            assert!(error(&whole(&estimator).answers, &truth) < 1.1 * error(&nearest.answers, &truth));
        }
    }
}

#[test]
fn with_next_to_no_noise_a_listed_fit_is_the_true_histogram() {
    for factor in [Factor::Identity, Factor::Prefix, Factor::Ranges] {
        let case = Case::new(&[12, 9], &[Term::new([(0, factor), (1, factor)])], 1e4);
        let people = case.people(500, 3);
        let mut counts = vec![0.0; 12 * 9];
        people.iter().for_each(|(bins, count)| counts[(bins[0] * 9 + bins[1]) as usize] += *count as f64);
        assert_eq!(fit(&case.measure(&people, 6), Projection::Whole, None).histogram, counts);
    }
}

#[test]
fn one_measurement_has_one_fit() {
    let case = Case::pairs(&[6, 2, 11, 3], 0.5);
    let people = case.people(500, 1);
    let records = |seed| whole(&case.measure(&people, seed)).records;
    assert!(records(7) == records(7) && records(7) != records(8));
}

#[test]
fn a_fit_that_stops_early_is_still_one_data_set() {
    for case in cases() {
        let estimator = case.measure(&case.people(400, 10), 9);
        let fractions = RefCell::new(Vec::new());
        let listen = |progress: Progress| {
            fractions.borrow_mut().push(progress);
            true
        };
        let mut engine = Engine::default();
        engine.monitor = Some(&listen);
        let options = choices(Projection::Whole, None);
        let finished = estimator.estimate(&options, false, &engine).unwrap().report.fit.unwrap();
        let reports =
            fractions.borrow().iter().filter(|progress| progress.stage == "fitting the answers").count();
        assert!(finished.converged && !finished.cancelled && reports >= finished.iterations as usize);

        for allowed in [0, reports / 2, reports - 1] {
            let heard = Cell::new(0);
            let cancel = |progress: Progress| {
                progress.stage != "fitting the answers" || heard.replace(heard.get() + 1) < allowed
            };
            let mut engine = Engine::default();
            engine.monitor = Some(&cancel);
            let release = estimator.estimate(&options, false, &engine).unwrap();
            let fit = release.report.fit.unwrap();
            case.assert_valid(&release);
            assert!(fit.cancelled && !fit.converged && heard.get() == allowed + 1);
        }
        for limit in [0, 1, 5] {
            let release =
                estimate(&estimator, Projection::Whole, |options| options.max_iterations = Some(limit));
            let fit = release.report.fit.unwrap();
            case.assert_valid(&release);
            assert!(!fit.converged && !fit.cancelled && fit.iterations <= limit);
        }
    }
}

#[test]
fn memory_follows_the_records_and_the_answers() {
    let bytes = |axes: usize, total| {
        let terms: Vec<_> = (0..axes).map(|axis| Term::marginal([axis])).collect();
        let plan = Case::new(&vec![10; axes], &terms, 0.5).plan;
        let mut options = choices(Projection::Whole, None);
        options.total = Some(total);
        let records = plan.view().records_length(&options).unwrap();
        plan.view().estimate_size(&options, Default::default()).unwrap() + 4 * records as u64
    };
    assert!(bytes(30, 100) < 45_000 && bytes(30, 100) < 2 * bytes(15, 100));
    assert!(bytes(30, 1000) > 5 * bytes(30, 100));
    assert_eq!(bytes(30, 1 << 20), bytes(30, 1 << 30));
}

#[test]
fn a_size_that_cannot_be_held_is_refused() {
    let case = Case::pairs(&[6, 2, 3], 0.5);
    let mut options = choices(Projection::Whole, None);
    options.total = Some(MAX_WHOLE_RECORDS + 1);
    assert_eq!(
        case.plan.view().estimate_size(&options, Default::default()).unwrap_err().status(),
        Status::TooLarge
    );

    options.total = None;
    let crowd = case.measure(&case.people(3, 1 << 30), 10);
    assert_eq!(crowd.estimate(&options, false, &Engine::default()).unwrap_err().status(), Status::TooLarge);
    options.total = Some(MAX_WHOLE_RECORDS);
    assert_eq!(
        case.assert_valid(&crowd.estimate(&options, false, &Engine::default()).unwrap()),
        MAX_WHOLE_RECORDS
    );
}

#[test]
fn a_list_of_records_needs_a_whole_fit_and_its_stated_length() {
    let case = Case::pairs(&[6, 2, 3], 0.5);
    let estimator = case.measure(&case.people(50, 1), 11);
    let attempt = |projection, length| {
        let options = choices(projection, Some(100));
        let (mut answers, mut records) = (vec![0.0; 36], vec![0; length]);
        let mut out = Answers::new(&mut answers);
        out.records = &mut records;
        let engine = Engine::default();
        let size = case.plan.view().estimate_size(&options, engine.backend).unwrap();
        engine
            .run(size, |work| estimator.view().estimate(&options, &mut out, work))
            .err()
            .map(|error| error.status())
    };
    assert_eq!(attempt(Projection::Whole, 400), None);
    assert_eq!(attempt(Projection::Whole, 399), Some(Status::BufferTooSmall));
    assert_eq!(attempt(Projection::Nearest, 400), Some(Status::InvalidArgument));
}

#[test]
fn a_size_that_the_plan_does_not_measure_is_called_a_guess_and_a_wrong_one_is_doubted() {
    let windows = |axis| Term::new([(axis, Factor::Windows(7))]);
    for case in [Case::new(&[30], &[windows(0)], 0.5), Case::new(&[30, 20], &[windows(0), windows(1)], 0.5)] {
        let estimator = case.measure(&case.people(5000, 1), 12);
        let fit = whole(&estimator).report.fit.unwrap();
        assert!(fit.records_are_guessed && !fit.bound_looks_small);
        for (records, is_wrong) in [(5000, false), (2500, true)] {
            for projection in [Projection::Whole, Projection::Nearest] {
                let bounded = estimate(&estimator, projection, |options| options.max_records = Some(records));
                assert_eq!(bounded.report.fit.unwrap().bound_looks_small, is_wrong);
                let held = estimate(&estimator, projection, |options| options.total = Some(records)).report;
                assert_eq!(held.total.unwrap().looks_wrong, is_wrong);
                assert!(held.fit.is_some_and(|fit| !fit.records_are_guessed && !fit.bound_looks_small));
            }
        }
    }
}

#[test]
fn the_scale_of_a_matrix_changes_nothing() {
    for scale in [1e-200, 1e100] {
        let matrix = random_bits(20, 50, 1) * scale;
        let case = Case::new(&[50], &[Term::new([(0, factor(&matrix))])], 0.5);
        let people = case.people(10_000, 1);
        let in_records = |answers: &[f64]| answers.iter().map(|answer| answer / scale).collect::<Vec<_>>();
        let fitted = whole(&case.measure(&people, 13)).answers;
        assert!(error(&in_records(&fitted), &in_records(&case.answers(&people))) < 5.0);
    }
}

#[test]
fn a_total_that_falls_short_does_not_pull_down_the_flat_end_of_a_cdf() {
    let case = Case::new(&[400], &[Term::new([(0, Factor::Prefix)])], 0.001);
    let people: Vec<Row> = (0..10).map(|bin| (vec![bin], 1000)).collect();
    let truth = case.answers(&people);
    let mut squares = [0.0; 3];
    let mut unbiased_sizes = 0;
    for seed in 0..40 {
        let estimator = case.measure(&people, seed);
        let size = estimate(&estimator, Projection::None, |_| ()).answers[399].round() as u64;
        let fitted = whole(&estimator);
        unbiased_sizes += usize::from(case.assert_valid(&fitted) == size);
        let held = estimate(&estimator, Projection::Whole, |options| options.total = Some(size));
        let releases = [estimate(&estimator, Projection::Nearest, |_| ()), fitted, held];
        squares
            .iter_mut()
            .zip(releases)
            .for_each(|(sum, release)| *sum += error(&release.answers, &truth).powi(2));
    }
    let [nearest, fitted, held] = squares.map(f64::sqrt);
    assert!(fitted < 1.03 * nearest && held > 1.03 * nearest, "{nearest}, {fitted} and {held}");
    assert!(unbiased_sizes >= 20);
}

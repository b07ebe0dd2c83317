use std::vec::Vec;

use nalgebra::{DMatrix, Dyn};

use super::*;
use crate::linalg::Backend;
use crate::owned::{Plan, Workload};
use crate::privacy::sampler::KNorm;
use crate::testing::{random_matrix, with_workspace};
use crate::wire::load;
use crate::{Factor, MatrixView, Method, PlanOptions, PrivacyLoss};

const DRAWS: usize = 2000;

fn proven_plan(matrix: &DMatrix<f64>) -> Plan {
    let rows = Dyn(matrix.nrows());
    let cols = Dyn(matrix.ncols());
    let view = MatrixView::from_slice_with_strides_generic(matrix.as_slice(), rows, cols, Dyn(1), rows);
    let workload = Workload::single(matrix.ncols() as u32, Factor::Matrix(view)).unwrap();
    let options = PlanOptions { method: Method::KNorm, ..PlanOptions::DEFAULT };
    Plan::new(&workload, PrivacyLoss::Pure { epsilon: 1.0 }, &options).unwrap()
}

fn draws(mut sample: impl FnMut(&mut Coins, &mut [Word])) -> Vec<[Word; 3]> {
    let mut coins = Coins::seeded(1);
    let mut all = std::vec![[Word::default(); 3]; DRAWS];
    all.iter_mut().for_each(|noise| sample(&mut coins, noise));
    all
}

/// The two-sample Kolmogorov–Smirnov test at level 10⁻⁴, on lengths, directions and single coordinates.
fn look_alike(first: &[[Word; 3]], second: &[[Word; 3]]) -> bool {
    let statistics: [fn([f64; 3]) -> f64; 6] = [
        |[x, _, _]| x,
        |[x, y, z]| x - y + z,
        |[x, y, z]| x * x + y * y + z * z,
        |[x, y, _]| x / y,
        |[_, y, z]| y / z,
        |[x, _, z]| z / x,
    ];
    statistics.iter().all(|statistic| {
        let marked = |draws: &[[Word; 3]], mark: i32| -> Vec<(f64, i32)> {
            draws.iter().map(|noise| (statistic(noise.map(|word| load(&word) as f64)), mark)).collect()
        };
        let mut both = [marked(first, 1), marked(second, -1)].concat();
        both.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut lead = 0;
        both.iter().all(|(_, mark)| {
            lead += mark;
            f64::from(lead.abs()) < 2.23 * (2.0 * DRAWS as f64).sqrt()
        })
    })
}

#[test]
fn the_walk_matches_the_exact_sampler_at_low_rank() {
    const SCALE: u64 = 1 << 62;
    let plan = proven_plan(&random_matrix(3, 5, 2));
    let block = plan.view().strategy().blocks().next().unwrap().unwrap();
    let exactly = |sampler: KNorm, scale| draws(|coins, noise| sampler.sample(coins, scale, noise).unwrap());
    let walked = with_workspace(sample_size(&block), Backend::Portable, |work| {
        draws(|coins, noise| sample(&block, SCALE, coins, noise, &mut work.scope()).unwrap())
    });
    assert!(look_alike(&walked, &exactly(KNorm::of(&block).unwrap(), SCALE)));

    // A radius of the wrong shape has three quarters of the mean; the box alone has the wrong directions.
    assert!(!look_alike(&walked, &exactly(KNorm::of(&block).unwrap(), SCALE / 4 * 3)));
    assert!(!look_alike(&walked, &exactly(KNorm::new(3, &[]).unwrap(), SCALE)));

    // At this scale a float's last bit is worth hundreds, yet half of the values are odd.
    let odd = walked.as_flattened().iter().filter(|word| load(word) & 1 == 1).count();
    assert!(odd.abs_diff(3 * DRAWS / 2) < 200, "{odd}");
}

#[test]
fn the_check_refuses_runs_that_are_apart_or_stuck() {
    let run = |mean: f64, variance: f64| [100.0 * mean, 100.0 * (variance + mean * mean)];
    assert!(runs_agree([run(0.1, 1.0), run(-0.1, 1.0)], 100.0));
    assert!(!runs_agree([run(1.0, 1.0), run(-1.0, 1.0)], 100.0));
    assert!(!runs_agree([run(1.0, 0.0), run(1.0, 0.0)], 100.0));
}

//! A plan that is asked to be timing-safe holds only noise that has such a sampler.

mod common;

use common::*;
use geodp::owned::{Plan, Workload};
use geodp::{Factor, Method, PrivacyLoss, Status};

fn timing_safe(workload: &Workload, method: Method, loss: PrivacyLoss) -> geodp::Result<Plan> {
    let mut options = options(method);
    options.timing_safe = true;
    Plan::new(workload, loss, &options)
}

#[test]
fn auto_leaves_out_k_norm_noise_even_where_it_would_win() {
    let workload = dense(&random_matrix(2, 12, 1));
    assert_eq!(plan(&workload, Method::Auto, PURE).view().method(), Method::KNorm);
    let safe = timing_safe(&workload, Method::Auto, PURE).unwrap();
    assert!(safe.view().candidates().map(|candidate| candidate.method).eq([Method::Laplace]));
}

#[test]
fn a_method_that_adds_k_norm_noise_is_refused_with_the_fix() {
    let workload = dense(&random_matrix(2, 12, 1));
    for method in [Method::KNorm, Method::GeneralizedKNorm, Method::Decomposition] {
        let error = timing_safe(&workload, method, PURE).err().unwrap();
        assert_eq!(error.status(), Status::Unsupported);
        assert!(error.message().contains("`laplace`"));
    }
}

#[test]
fn a_plan_without_k_norm_noise_is_unchanged() {
    let workload = Workload::single(16, Factor::Prefix).unwrap();
    for (method, loss) in [(Method::Auto, APPROXIMATE), (Method::KNorm, PURE), (Method::Decomposition, RHO)] {
        let safe = timing_safe(&workload, method, loss).unwrap();
        assert_eq!(safe.view().as_bytes(), plan(&workload, method, loss).view().as_bytes());
    }
}

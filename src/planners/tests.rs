//! A plan never depends on how much memory it was made in. The public calls refuse short buffers, so these go inside.

use std::vec;
use std::vec::Vec;

use super::*;
use crate::error::Status;
use crate::linalg::Size;
use crate::owned::{self, Term};
use crate::plan::Method;
use crate::testing::{BACKENDS, random_matrix, with_workspace};
use crate::workload::Factor;

const PURE: PrivacyLoss = PrivacyLoss::Pure { epsilon: 1.0 };
const APPROXIMATE: PrivacyLoss = PrivacyLoss::Approximate { epsilon: 1.0, delta: 1e-6 };

fn build_in(request: &Request, room: Room) -> Result<Vec<u8>> {
    let mut out = vec![0; room.plan as usize];
    let length = with_workspace(room.scratch, request.backend, |work| build(request, &mut out, work))?;
    Unsealed(&mut out[..length]).seal()?;
    Ok(out[..length].to_vec())
}

/// Bisects to the least scratch, and then the least buffer, in which planning succeeds. Returns the plan.
///
/// If a method were dropped for want of memory, the others would succeed in less, and with another plan.
fn assert_short_buffers_change_no_plan(request: &Request) -> Vec<u8> {
    let stated = room(request).unwrap();
    let expected = build_in(request, stated).unwrap();
    // Even a method that loses must have had its memory.
    let used = with_workspace(stated.scratch, request.backend, |work| {
        let mut work = work.scope_within(|_| stated.scratch);
        build(request, &mut vec![0; stated.plan as usize], &mut work).unwrap();
        work.high_water()
    });
    let just_short = build_in(request, Room { scratch: Size::of_bytes(used - 16), ..stated });
    assert_eq!(just_short.err().map(|error| error.status()), Some(Status::BufferTooSmall));

    let bisect = |mut enough: u64, room_with: &dyn Fn(u64) -> Room| {
        let mut short = 0;
        while enough - short > 16 {
            let middle = short.midpoint(enough);
            match build_in(request, room_with(middle)) {
                Ok(plan) => {
                    assert!(plan == expected, "another plan in {middle} bytes");
                    enough = middle;
                }
                Err(error) => {
                    assert_eq!(error.status(), Status::BufferTooSmall);
                    short = middle;
                }
            }
        }
        assert!(short > 0);
    };
    bisect(stated.scratch.bytes(), &|bytes| Room { scratch: Size::of_bytes(bytes), ..stated });
    bisect(stated.plan, &|bytes| Room { plan: bytes, ..stated });
    expected
}

#[test]
fn auto_never_drops_a_method_for_want_of_memory() {
    let entries = random_matrix(2, 12, 1);
    let workload =
        owned::Workload::single(12, Factor::row_major(entries.as_slice(), 2, 12).unwrap()).unwrap();
    for &backend in BACKENDS {
        for (loss, tried) in [(PURE, 2), (APPROXIMATE, 3)] {
            let request = Request::new(workload.view(), loss, &PlanOptions::DEFAULT, backend).unwrap();
            let bytes = assert_short_buffers_change_no_plan(&request);
            let plan = Plan::open(&bytes).unwrap();
            assert_eq!((plan.method(), plan.candidates().count()), (Method::KNorm, tried));
        }
    }
}

#[test]
fn laplace_never_drops_its_rival_division_for_want_of_memory() {
    // So many terms on so few cells take more memory apart than as one matrix.
    let terms = vec![Term::new([(0, Factor::Prefix), (1, Factor::Identity)]); 20];
    let workload = owned::Workload::new(&[2, 1], &terms).unwrap();
    let options = PlanOptions { method: Method::Laplace, ..PlanOptions::DEFAULT };
    for &backend in BACKENDS {
        assert_short_buffers_change_no_plan(&Request::new(workload.view(), PURE, &options, backend).unwrap());
    }
}

#[test]
fn auto_passes_over_a_method_that_does_not_apply() {
    // The worst query's Gaussian search has a limit on the queries, and Laplace noise has none.
    let ranges = Term::new([(0, Factor::Ranges)]);
    let workload = owned::Workload::new(&[1000], &vec![ranges; 9]).unwrap();
    let sizes = |method| {
        let options = PlanOptions { method, objective: crate::Objective::Worst, ..PlanOptions::DEFAULT };
        plan_sizes(workload.view(), APPROXIMATE, &options, Backend::Portable).map_err(|error| error.status())
    };
    assert_eq!(sizes(Method::Gaussian), Err(Status::TooLarge));
    assert_eq!(sizes(Method::Auto).unwrap().plan, sizes(Method::Laplace).unwrap().plan);
}

#[test]
fn each_method_is_planned_by_its_own_row() {
    for &method in Method::ALL {
        let planned = methods::planner(method).map(|planner| planner.method);
        assert_eq!(planned, Some(method).filter(|&method| method != Method::Auto));
    }
}

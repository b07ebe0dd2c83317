//! Under a limit for each cell, sets Gaussian noise on each cell against the usual plan.
//!
//! The usual plans correlate their noise, and a person with records in neighbouring cells then moves them almost as far as
//! if all were in one. Noise on each cell needs only `√(K·L)` in place of `K`, and often wins by that.

use super::auto::{Trial, attempt};
use super::limited::cells;
use super::planner::{Planner, Room, SparePlan, if_it_applies};
use super::{PlanOptions, Request, usual_build, usual_room};
use crate::error::{BUFFER_TOO_SMALL, Result};
use crate::linalg::Workspace;
use crate::plan::{Method, Summary, Unsealed};
use crate::privacy::account::calibration::unit_noise;

const ON_CELLS: Planner = Planner { method: Method::Gaussian, ..cells::PLANNER };

pub(super) fn applies(request: &Request) -> bool {
    request.options.contributions.per_cell().is_some()
        && matches!(request.options.method, Method::Auto | Method::Gaussian)
        && unit_noise(request.loss, true).is_ok()
}

fn gaussian<'a>(request: &Request<'a>) -> Request<'a> {
    Request { options: PlanOptions { method: Method::Gaussian, ..request.options }, ..*request }
}

pub(super) fn room(request: &Request) -> Result<Room> {
    let usual = usual_room(request)?;
    Ok(if_it_applies(ON_CELLS.room(&gaussian(request)))?.map_or(usual, |rival| usual.beside(rival)))
}

/// Writes the better plan, unsealed, at the start of `out`, and returns its length.
pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let length = usual_build(request, out, work)?;
    let Some(room) = if_it_applies(ON_CELLS.room(&gaussian(request)))? else { return Ok(length) };
    let usual = Trial::of(request, &out[..length], work)?;
    let mut work = work.scope();
    let spare = SparePlan::take(room.plan, &mut work)?.bytes;
    let rival = if_it_applies(attempt(&ON_CELLS, &gaussian(request), spare, &mut work))?;
    // The two may be one strategy, and then only rounding tells them apart.
    let Some(rival) = rival.filter(|rival| rival.objective < usual.objective * (1.0 - 1e-7)) else {
        return Ok(length);
    };
    let plan = out.get_mut(..rival.length).ok_or(BUFFER_TOO_SMALL)?;
    plan.copy_from_slice(&spare[..rival.length]);
    let candidates = usual.summary.candidates.map(|tried| {
        tried.map(|tried| if tried.method == Method::Gaussian { rival.candidate } else { tried })
    });
    Unsealed(plan).set_summary(&Summary {
        tuned_for: usual.summary.tuned_for,
        candidates,
        ..rival.summary
    })?;
    Ok(rival.length)
}

//! Plans a stream: one step's strategy as for a single release, and then a timeline for its noise.

use super::planner::Room;
use super::{PlanOptions, Request};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::Workspace;
use crate::plan::{Plan, Unsealed};
use crate::privacy::account::budget::Neighbours;
use crate::privacy::stream::buffers::{Buffer, Buffers};
use crate::privacy::stream::timeline::{Correlation, Timeline};
use crate::privacy::stream::tree::Tree;

pub(super) fn is_asked(request: &Request) -> bool {
    request.options.steps.is_some() || request.options.window.is_some()
}

fn one_step<'a>(request: &Request<'a>) -> Request<'a> {
    // A stream pays for replacing by a factor, whatever the strategy.
    let neighbours = Neighbours::AddRemove;
    let options =
        PlanOptions { steps: None, window: None, neighbours, allow_unproven: false, ..request.options };
    Request { options, ..*request }
}

pub(super) fn room(request: &Request) -> Result<Room> {
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    let steps = request.options.steps.ok_or(invalid("a window needs a stream: give its number of steps"))?;
    ensure((1..=Timeline::MAX_STEPS).contains(&steps), invalid("a stream has from 1 to 33,554,432 steps"))?;
    ensure(request.options.window != Some(0), invalid("a window has at least one step"))?;
    let room = super::room(&one_step(request))?;
    Ok(Room { plan: room.plan + Unsealed::TIMELINE_SIZE as u64, ..room })
}

pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let length = super::build(&one_step(request), out, work)?;
    let steps = request.options.steps.unwrap_or(1);
    let window = request.options.window.filter(|&window| window < steps).unwrap_or(0);
    let buffers =
        [(1, 1), (5, 3), (9, 5)].map(|(k, e)| Buffer { decay: 1 << (32 - k), weight: 1 << (31 - e) }.save());
    let correlation = match Plan::open_draft(&out[..length])?.strategy.totals.gaussian {
        true => Correlation::Buffers(Buffers(&buffers)),
        false => Correlation::Tree(Tree { levels: 3, radius: 12, last_wide: steps, tapers: true }),
    };
    Unsealed::add_timeline(out, length, &Timeline { steps, window, correlation })
}

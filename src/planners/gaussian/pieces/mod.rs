//! One Gaussian strategy for a list of products, which measures each piece of the counts once.
//!
//! Every axis has a [role](roles). On a *symmetric* or a *split* axis, counts are their total, spread by a fixed
//! distribution, plus a rest that sums to zero. So they fall into one **piece** for each subset of those axes, and a term
//! needs only the pieces of its own subsets. The *whole* axes stay together in every piece.
//!
//! A piece is measured by a product: a centring factor for each of its symmetric axes, a **variant** for each of its split
//! axes, and one for the whole axes. With cost `c` at full budget it gets a share in proportion to `√c`, and the variance is
//! `(Σ √c)²`. The pieces are independent and do not overlap, so all answers come from one estimate, which is least squares.
//!
//! With no split axis this is the optimum: by symmetry the best strategy has these blocks, and the dual is the sum of their
//! nuclear norms under one distribution on the whole cells. With split axes it still contains every single product of
//! strategies, since each is its total and a rest about some centre, and the centres are optimised too.

mod groups;
mod links;
mod reply;
mod rest;
mod roles;
mod search;
mod variants;
mod write;

use crate::error::Result;
use crate::linalg::Workspace;
use crate::plan::{Draft, Findings};
use crate::planners::{Needs, Request};
use groups::Groups;
use links::Links;
pub(super) use roles::Roles;
use search::Search;
use variants::Variants;

pub(super) fn needs(request: &Request, roles: &Roles) -> Result<Needs> {
    let extent = roles.extent();
    let backend = request.backend;
    let searching = Search::size(request, &extent).and(Search::run_size(request, roles, &extent));
    let steps = Needs::scratch(searching)
        .then(write::needs(request, roles, &extent).holding(Search::size(request, &extent)));
    let with_variants =
        steps.then(Needs::scratch(Variants::new_size(roles, backend))).holding(Variants::size(&extent));
    let with_links = with_variants.then(Needs::scratch(Variants::choose_size(roles)));
    Ok(with_links.holding(Groups::size(&extent).and(Links::size(roles, &extent)?)))
}

pub(super) fn write(
    request: &Request,
    roles: &Roles,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let extent = roles.extent();
    let objective = request.options.objective;
    let mut groups = Groups::new(roles, &extent, work)?;
    let mut links = Links::new(roles, &extent, &groups, work)?;
    Variants::choose(&mut groups, &mut links, objective, work)?;
    let variants = Variants::new(&extent, &groups, &links, work)?;
    let mut search = Search::new(request, &extent, groups, links, variants, work)?;
    let lower_bound = search.run(roles, work)?;
    Ok(Findings { lower_bound, ..write::write(roles, &search, draft, work)? })
}

//! From one kind of budget to another, and from a total to a part of it. None of it costs any privacy.

use geodp::{LedgerTerms, NoiseFamily, PrivacyLoss, Protect, Share};

use crate::call::{Call, put};
use crate::options::{Options, geodp_options};
use crate::plan::geodp_plan;
use crate::status::*;

/// A total holds for any one row.
pub const GEODP_PROTECT_ROW: i32 = 0;
/// It holds for all of a person's rows, so each release must set `GEODP_OPTION_CONTRIBUTIONS` above 1, or enforce it.
pub const GEODP_PROTECT_PERSON: i32 = 1;

/// Noise of either family, or any mix of them. The more that is known of it, the more a budget is worth in another kind.
pub const GEODP_FAMILY_ANY: i32 = 0;
/// Gaussian noise.
pub const GEODP_FAMILY_GAUSSIAN: i32 = 1;
/// Laplace or K-norm noise, which needs no δ.
pub const GEODP_FAMILY_PURE: i32 = 2;

/// The ρ that noise of a `GEODP_FAMILY_` meets at the options' budget. For any noise at an (ε, δ), it is the largest ρ
/// that ensures that budget.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_to_rho(
    options: Option<&geodp_options>,
    family: i32,
    rho: Option<&mut f64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put(rho, call.options(options)?.loss()?.to_rho(noise_family(family)?)?))
}

/// The ε that such noise meets at the options' budget, with `delta`. Only pure noise has one with a `delta` of 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_to_epsilon(
    options: Option<&geodp_options>,
    delta: f64,
    family: i32,
    epsilon: Option<&mut f64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        put(epsilon, call.options(options)?.loss()?.to_epsilon(delta, noise_family(family)?)?)
    })
}

/// Replaces the budget by one for each of this many releases with noise of a `GEODP_FAMILY_`, which together meet it. Of
/// an (ε, δ), Gaussian noise gets a ρ that holds for no other noise, so set `GEODP_METHOD_GAUSSIAN` too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_tight_split(
    options: Option<&mut geodp_options>,
    releases: u32,
    family: i32,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        call.get_mut(options)?
            .divide_budget(|total, _| Ok(total.tight_split(releases, noise_family(family)?)?))
    })
}

/// Takes the budget as a ledger's total, and replaces it by the budget at which a release with this plan and the options'
/// contributions costs `parts/of` of that. `protect` is the total's `GEODP_PROTECT_` value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_take_share(
    options: Option<&mut geodp_options>,
    plan: Option<&geodp_plan>,
    protect: i32,
    parts: u32,
    of: u32,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        call.get_mut(options)?.divide_budget(|total, options| {
            let noise = call.get(plan)?.strategy().noise_family();
            let terms = ledger_terms(total, options, protect)?;
            Ok(terms.budget_for(Share::new(parts, of)?, noise, options.contributions_with_gap()?)?)
        })
    })
}

fn noise_family(family: i32) -> Result<NoiseFamily> {
    match family {
        GEODP_FAMILY_ANY => Ok(NoiseFamily::Any),
        GEODP_FAMILY_GAUSSIAN => Ok(NoiseFamily::Gaussian),
        GEODP_FAMILY_PURE => Ok(NoiseFamily::Pure),
        _ => Err(Failure::invalid("family must be one of the GEODP_FAMILY_ constants")),
    }
}

pub(crate) fn ledger_terms(total: PrivacyLoss, options: &Options, protect: i32) -> Result<LedgerTerms> {
    let protect = match protect {
        GEODP_PROTECT_ROW => Protect::Row,
        GEODP_PROTECT_PERSON => Protect::Person,
        _ => return Err(Failure::invalid("protect must be one of the GEODP_PROTECT_ constants")),
    };
    Ok(LedgerTerms::new(total, options.neighbours(), protect)?)
}

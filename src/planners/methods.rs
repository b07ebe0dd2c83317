//! The table of methods. A new one needs its own folder, a row here, and a variant of [`Method`].

use super::{Planner, Request, gaussian, k_norm, laplace, paper};
use crate::plan::{Method, Summary};

struct Row {
    planner: &'static Planner,
    /// `None` if the method is used only when it is asked for.
    in_auto: Option<Contest>,
}

/// When `auto` tries a method.
#[derive(Clone, Copy)]
pub(super) struct Contest {
    /// Judged before any planning, since the buffers are sized for every method that passes.
    could_win: fn(&Request) -> bool,
    /// Its objective is at least this many times that of the best Gaussian noise with σ = 1/ε. It is skipped if a plan
    /// in hand is already that good.
    pub least_over_gaussian: f64,
}

/// `auto` goes down the table, and the earlier of two equal plans wins. So quick methods come first, and so does
/// Gaussian noise, whose lower bound can spare the others.
const METHODS: &[Row] = &[
    Row {
        planner: &gaussian::PLANNER,
        in_auto: Some(Contest { could_win: gaussian::could_win, least_over_gaussian: 0.0 }),
    },
    Row {
        planner: &laplace::PLANNER,
        // An ℓ₁ length is at least the ℓ₂ length, and Laplace noise has variance twice its scale squared.
        in_auto: Some(Contest {
            could_win: |request| request.pure_noise_could_win(),
            least_over_gaussian: 2.0,
        }),
    },
    Row {
        planner: &k_norm::PLANNER,
        // The Cramér–Rao bound, as in `Request::pure_noise_could_win`.
        in_auto: Some(Contest { could_win: k_norm::could_win, least_over_gaussian: 1.0 }),
    },
    Row { planner: &paper::decomposition::PLANNER, in_auto: None },
    Row { planner: &paper::spherical::PLANNER, in_auto: None },
    Row { planner: &k_norm::GENERALIZED_PLANNER, in_auto: None },
];

// A method with no row would be planned as `auto`, and a contender with no place in the summary would go untried.
const _: () = {
    assert!(METHODS.len() + 1 == Method::ALL.len(), "every method but `auto` needs a row");
    let mut row = 0;
    let mut contenders = 0;
    while row < METHODS.len() {
        contenders += METHODS[row].in_auto.is_some() as usize;
        row += 1;
    }
    assert!(contenders <= Summary::MAX_CANDIDATES, "a saved plan has no room for so many candidates");
};

/// `None` for [`Method::Auto`].
pub(super) fn planner(method: Method) -> Option<&'static Planner> {
    METHODS.iter().map(|row| row.planner).find(|planner| planner.method == method)
}

/// The methods that `auto` tries, in order. There is always at least one.
pub(super) fn contenders(request: &Request) -> impl Iterator<Item = (&'static Planner, Contest)> {
    let all = METHODS.iter().filter_map(|row| Some((row.planner, row.in_auto?)));
    all.filter(|(_, contest)| (contest.could_win)(request))
}

//! TRUSTED: the budget that the options give, outright or as a share of a total.

use std::num::{IntErrorKind, ParseIntError};
use std::path::Path;
use std::str::FromStr;

use geodp::{
    Contributions, Guarantee, LedgerTerms, Method, NoiseFamily, PrivacyLoss, Protect, Share, Strategy,
};

use super::{Options, Step};
use crate::error::{Error, ErrorKind, InFile, Result, wrong};
use crate::ledger::{Access, LedgerFile};

/// The value of `--share`.
#[derive(Clone, Copy)]
pub struct Fraction(pub Share);

impl FromStr for Fraction {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let (parts, of) = text.split_once('/').unwrap_or((text, "1"));
        let whole = |text: &str| {
            text.trim().parse().map_err(|error: ParseIntError| match error.kind() {
                IntErrorKind::PosOverflow => "each of its numbers can be at most 4294967295",
                _ => "write it as two whole numbers above 0, such as 1/365",
            })
        };
        Share::new(whole(parts)?, whole(of)?).map(Self).map_err(|error| error.message())
    }
}

fn refusal(cause: &str, fix: &str) -> Error {
    Error::new(ErrorKind::Budget, cause).with_fix(fix)
}

impl Options {
    pub(crate) fn gives_loss(&self) -> bool {
        self.epsilon.or(self.delta).or(self.rho).is_some()
    }

    /// `--epsilon`, `--delta` and `--rho`.
    pub(crate) fn given_loss(&self) -> Result<PrivacyLoss> {
        let fix = match self.ledger {
            Some(_) => "pass --share P/Q, --epsilon E, --epsilon E --delta D, or --rho R",
            None => "pass --epsilon E, --epsilon E --delta D, or --rho R",
        };
        let loss = match (self.epsilon, self.delta, self.rho) {
            (Some(epsilon), None | Some(0.0), None) => PrivacyLoss::Pure { epsilon },
            (Some(epsilon), Some(delta), None) => PrivacyLoss::Approximate { epsilon, delta },
            (None, None, Some(rho)) => PrivacyLoss::Zcdp { rho },
            (None, None, None) => return Err(refusal("there is no privacy budget, and no default", fix)),
            (None, Some(_), None) => return Err(refusal("--delta needs --epsilon", fix)),
            (.., Some(_)) => return Err(refusal("--rho does not go with --epsilon or --delta", fix)),
        };
        Ok(geodp::Budget::new(loss)?.loss())
    }

    /// The budget to convert, and the δ to convert it at, which may stand beside a ρ.
    pub(crate) fn loss_to_convert(&self) -> Result<(PrivacyLoss, f64)> {
        let budget = Self { delta: self.delta.filter(|_| self.rho.is_none()), ..self.clone() };
        Ok((budget.given_loss()?, self.delta.unwrap_or(0.0)))
    }

    pub(crate) fn open_ledger(&self, path: &Path, access: Access) -> Result<LedgerFile> {
        let waiting = Step { stage: "waiting for the ledger", fraction: None, is_private: false };
        LedgerFile::open(path, access, &|| self.proceed(waiting))
    }

    /// The terms of `--ledger`; or without one, those of a budget that `--share` divides.
    pub(crate) fn terms(&self) -> Result<Option<LedgerTerms>> {
        if self.share.is_some() && self.target_error.is_some() {
            return Err(refusal("--share and --target-error each set the budget", "pass one of them"));
        }
        match (&self.ledger, self.share, self.gives_loss()) {
            (Some(_), Some(_), true) => {
                Err(refusal("--share stands in place of a budget", "leave out --epsilon, --delta and --rho"))
            }
            (Some(path), ..) => {
                self.open_ledger(path, Access::Read)?.balance().terms().map(Some).in_file(path)
            }
            (None, Some(_), true) => {
                let is_row = self.expected_limit()? == Contributions::ONE_RECORD;
                let protect = if is_row { Protect::Row } else { Protect::Person };
                Ok(Some(LedgerTerms::new(self.given_loss()?, self.neighbours(), protect)?))
            }
            (None, Some(_), false) => Err(refusal("--share has no total to divide", "pass --ledger FILE")),
            (None, None, _) => Ok(None),
        }
    }

    /// The budget of a release with this plan and limit.
    pub(crate) fn loss_for(&self, strategy: &Strategy, limit: Contributions) -> Result<PrivacyLoss> {
        self.loss_with(|_| strategy.noise_family(), limit)
    }

    /// The budget before there is a plan. A share's is for the noise that planning will give.
    pub(crate) fn loss(&self) -> Result<PrivacyLoss> {
        let is_pure_method =
            matches!(self.method, Some(Method::Laplace | Method::KNorm | Method::GeneralizedKNorm));
        let noise = |total| {
            let is_pure =
                is_pure_method || matches!(total, PrivacyLoss::Pure { .. }) && !self.needs_gaussian();
            if is_pure { NoiseFamily::Pure } else { NoiseFamily::Gaussian }
        };
        self.loss_with(noise, self.expected_limit()?)
    }

    fn loss_with(
        &self,
        noise: impl Fn(PrivacyLoss) -> NoiseFamily,
        limit: Contributions,
    ) -> Result<PrivacyLoss> {
        match self.terms()?.zip(self.share) {
            Some((terms, share)) => Ok(terms.budget_for(share.0, noise(terms.total), limit)?),
            None => self.given_loss(),
        }
    }

    /// The budget of measurements that exist, if the options state one.
    pub(crate) fn stated_loss(&self, strategy: &Strategy) -> Result<Option<PrivacyLoss>> {
        let is_given = (self.gives_loss() || self.share.is_some()) && self.target_error.is_none();
        is_given.then(|| self.loss_for(strategy, self.stated_limit()?)).transpose()
    }

    /// Refuses options that no real release may have.
    pub(crate) fn check_spending(&self) -> Result<()> {
        if self.seed.is_some() {
            let cause = "a real release takes no seed, since whoever knew it could remove the noise";
            return Err(wrong(cause, "use `geodp simulate`"));
        }
        if self.share.is_some() && self.ledger.is_none() {
            let fix = "pass --ledger FILE in place of a budget; start one with `geodp ledger FILE BUDGET`";
            return Err(refusal("only a ledger can keep shares within their total", fix));
        }
        self.loss().map(drop)
    }

    /// These options for a call on a stream, with whatever they leave out of its spending taken from `opened`.
    pub(crate) fn spending_like(&self, opened: &Self) -> Result<Self> {
        if self.state.is_some() && self.state != opened.state {
            return Err(wrong("--state is fixed when a stream is opened", "pass it there"));
        }
        let budget = if self.gives_loss() || self.share.is_some() { self } else { opened };
        Ok(Self {
            epsilon: budget.epsilon,
            delta: budget.delta,
            rho: budget.rho,
            share: budget.share,
            ledger: self.ledger.clone().or_else(|| opened.ledger.clone()),
            neighbours: self.neighbours.or(opened.neighbours),
            timing_safe: self.timing_safe || opened.timing_safe,
            contributions: self.contributions.or(opened.contributions),
            id_column: self.id_column.clone().or_else(|| opened.id_column.clone()),
            per_cell: self.per_cell.or(opened.per_cell),
            min_gap: self.min_gap.or(opened.min_gap),
            state: opened.state.clone(),
            ..self.clone()
        })
    }

    pub(crate) fn needs_gaussian(&self) -> bool {
        matches!(self.method, Some(Method::Gaussian | Method::Spherical))
            || self.copies.is_some_and(|copies| copies > 1)
    }

    /// Whether the budget is to be found: for `--target-error`, or for margins when none is stated.
    pub(crate) fn seeks_budget(&self, has_margins: bool) -> bool {
        let is_stated = self.epsilon.or(self.rho).is_some() || self.share.is_some() || self.prepared;
        self.target_error.is_some() || has_margins && !is_stated
    }

    /// The budget to plan with. Where it is to be found, only its kind matters.
    pub(crate) fn starting_loss(&self, needs_gaussian: bool, has_margins: bool) -> Result<PrivacyLoss> {
        if self.target_error.is_some_and(|target| !(target > 0.0 && target.is_finite())) {
            return Err(wrong(
                "--target-error must be a positive number",
                "give it in the answers' own units",
            ));
        }
        match self.delta {
            _ if !self.seeks_budget(has_margins) || self.epsilon.or(self.rho).is_some() => self.loss(),
            None if needs_gaussian => Self { rho: Some(0.5), ..self.clone() }.loss(),
            _ => Self { epsilon: Some(1.0), ..self.clone() }.loss(),
        }
    }

    /// What `auto` should plan for, so that a release at `loss` costs the ledger least for its error.
    ///
    /// At an (ε, δ) pure noise often has less error, but it leaves δ unused, and so costs many times as much.
    pub(crate) fn loss_to_plan_for(&self, loss: PrivacyLoss) -> Result<PrivacyLoss> {
        let is_auto = self.method.is_none_or(|method| method == Method::Auto) && !self.needs_gaussian();
        Ok(match (self.terms()?.filter(|_| is_auto).map(|terms| terms.total), loss) {
            (Some(PrivacyLoss::Pure { .. }), _) => {
                PrivacyLoss::Pure { epsilon: loss.to_epsilon(0.0, NoiseFamily::Pure)? }
            }
            (Some(total), PrivacyLoss::Approximate { .. }) if total != loss => {
                PrivacyLoss::Zcdp { rho: loss.to_rho(NoiseFamily::Gaussian)? }
            }
            _ => loss,
        })
    }

    /// What a release costs a ledger with these terms.
    pub(crate) fn cost(
        &self,
        mut terms: LedgerTerms,
        release: &Guarantee,
        strategy: &Strategy,
    ) -> Result<Share> {
        // A guarantee cannot tell whether an assumed limit is the user's word. A limit of 1 looks like none, and tallies
        // with none add up to a limit of 2. One that is enforced only in parts is still assumed of the whole.
        let mut release = *release;
        if terms.protect == Protect::Person && !release.contributions.is_enforced() {
            match self.contributions {
                None => release.contributions = Contributions::ONE_RECORD,
                Some(_) if release.contributions == Contributions::ONE_RECORD => terms.protect = Protect::Row,
                Some(_) => {}
            }
        }
        Ok(terms.cost(&release, strategy.noise_family())?)
    }
}

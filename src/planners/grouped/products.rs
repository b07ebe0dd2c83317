//! The best Kronecker product of the pool's strategies for a group of terms, found one axis at a time.

use super::NONE;
use super::pool::Pool;
use crate::linalg::layout;
use crate::plan::agreement::MAX_AXES;
use crate::privacy::linear::strategy::MAX_WORDS;
use crate::workload::Workload;

/// A group's table has at most this many times the sub-tables of its terms.
pub(super) const MAX_GROWTH: usize = 8;
/// The product of the factors' norms, so that the noise's scale fits in 64 bits.
const MAX_NORM: f64 = (1u64 << 45) as f64;
/// How many terms' own strategies a search starts from.
const STARTS: usize = 3;
const MAX_SWEEPS: usize = 6;

/// Each axis of a block in increasing order, with its strategy; and then [`NONE`].
pub(super) type Slots = [[u32; 2]; MAX_AXES];

pub(super) const EMPTY: Slots = [[NONE; 2]; MAX_AXES];

pub(super) fn filled(slots: &Slots) -> &[[u32; 2]] {
    &slots[..slots.partition_point(|slot| slot[0] != NONE)]
}

/// The cost is infinite if the terms cannot share a block.
#[derive(Clone, Copy)]
pub(super) struct Product {
    pub slots: Slots,
    pub cost: f64,
}

/// Which strategies an axis may have.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hold {
    Free,
    /// This is the only one of full rank.
    OneFull(u32),
    Only(u32),
}

layout! {
    pub(super) struct Fitter(workload: &Workload) {
        /// For each axis, a [`Hold`]: its place in the declaration, and its strategy.
        holds: [[u32; 2]; workload.sizes.len()],
        /// For each term of the group, its cost on the other axes.
        weights: [f64; workload.term_count()],
    }
}

impl Fitter<'_> {
    pub fn hold(&self, axis: u32) -> Hold {
        match self.holds[axis as usize] {
            [0, _] => Hold::Free,
            [1, strategy] => Hold::OneFull(strategy),
            [_, strategy] => Hold::Only(strategy),
        }
    }

    pub fn set_hold(&mut self, axis: u32, hold: Hold) {
        self.holds[axis as usize] = match hold {
            Hold::Free => [0, 0],
            Hold::OneFull(strategy) => [1, strategy],
            Hold::Only(strategy) => [2, strategy],
        };
    }

    pub fn allows(&self, pool: &Pool, axis: u32, strategy: u32) -> bool {
        match self.hold(axis) {
            Hold::Free => true,
            Hold::OneFull(held) => strategy == held || !pool.is_full(strategy),
            Hold::Only(held) => strategy == held,
        }
    }

    /// Each term's cost on all axes but one.
    pub fn weigh(&mut self, pool: &Pool, terms: &[u32], slots: &Slots, except: u32) -> &[f64] {
        for (weight, &term) in self.weights.iter_mut().zip(terms) {
            let others = filled(slots).iter().filter(|slot| slot[0] != except);
            let costs = others.map(|&[axis, strategy]| pool.cost(strategy, pool.kinds.on(term, axis)));
            *weight = costs.fold(pool.kinds.weights[term as usize], |product, cost| product * cost);
        }
        &self.weights[..terms.len()]
    }

    /// The dearest terms should come first.
    pub fn fit(&mut self, pool: &Pool, terms: &[u32]) -> Product {
        let mut best = Product { slots: EMPTY, cost: f64::INFINITY };
        let Some(table) = table_of(pool, terms) else { return best };
        let mut tried = [EMPTY; STARTS + 1];
        let starts =
            terms.iter().take(STARTS).map(|&term| Some(term)).chain((terms.len() > 1).then_some(None));
        for (number, term) in starts.enumerate() {
            let mut slots = table;
            for slot in slots.iter_mut().take_while(|slot| slot[0] != NONE) {
                slot[1] = self.start(pool, terms, slot[0], term);
            }
            if number == 0 || !tried.contains(&slots) {
                tried[number] = slots;
                let found = self.descend(pool, terms, slots);
                best = if found.cost < best.cost { found } else { best };
            }
        }
        best
    }

    /// One term's own strategy, if it serves them all.
    fn start(&self, pool: &Pool, terms: &[u32], axis: u32, term: Option<u32>) -> u32 {
        let serves =
            |&own: &u32| terms.iter().all(|&term| pool.cost(own, pool.kinds.on(term, axis)).is_finite());
        let own = term.and_then(|term| pool.own(pool.kinds.on(term, axis)));
        own.filter(|&own| self.allows(pool, axis, own)).filter(serves).unwrap_or(match self.hold(axis) {
            Hold::Free => pool.kinds.identity(axis),
            Hold::OneFull(held) | Hold::Only(held) => held,
        })
    }

    fn descend(&mut self, pool: &Pool, terms: &[u32], mut slots: Slots) -> Product {
        let norm = |slots: &Slots| filled(slots).iter().map(|slot| pool.norm(slot[1])).product::<f64>();
        // A term with many factors passes the limit by itself.
        let own_norms = pool.kinds.factors(terms[0]).iter().map(|factor| pool.norm(factor[1]));
        let limit = own_norms.product::<f64>().max(MAX_NORM) * (1.0 + 1e-9);
        let mut cost =
            self.weigh(pool, terms, &slots, NONE).iter().fold(0.0, |all, &cost| pool.join(all, cost));
        let axes = filled(&slots).len();
        let mut settled = 0;
        for place in (0..axes).cycle().take(MAX_SWEEPS * axes) {
            let [axis, present] = slots[place];
            let room = limit / (norm(&slots) / pool.norm(present));
            cost = if pool.norm(present) > room { f64::INFINITY } else { cost };
            self.weigh(pool, terms, &slots, axis);
            let candidates = pool.of_cells(pool.kinds.cells(axis)).filter(|&other| other != present);
            for strategy in
                candidates.filter(|&other| self.allows(pool, axis, other) && pool.norm(other) <= room)
            {
                let each = terms
                    .iter()
                    .zip(&*self.weights)
                    .map(|(&term, weight)| weight * pool.cost(strategy, pool.kinds.on(term, axis)));
                let with = each.fold(0.0, |all, cost| pool.join(all, cost));
                if with < cost * (1.0 - 1e-9) {
                    slots[place][1] = strategy;
                    cost = with;
                    settled = 0;
                }
            }
            settled += 1;
            if settled == axes {
                break;
            }
        }
        Product { slots, cost }
    }
}

/// The axes that any of the terms list, unless their table is too large.
fn table_of(pool: &Pool, terms: &[u32]) -> Option<Slots> {
    let mut slots = EMPTY;
    let mut count = 0;
    let mut subsets = 0;
    for factors in terms.iter().map(|&term| pool.kinds.factors(term)) {
        subsets += 1u64 << factors.len();
        for &[axis, _] in factors {
            if let Err(place) = slots[..count].binary_search_by_key(&axis, |slot| slot[0]) {
                slots.get_mut(place..=count)?.rotate_right(1);
                slots[place][0] = axis;
                count += 1;
            }
        }
    }
    let cells = filled(&slots).iter().map(|slot| pool.kinds.cells(slot[0])).fold(1, usize::saturating_mul);
    let is_own = terms.iter().any(|&term| pool.kinds.factors(term).len() == count);
    (is_own || (cells <= MAX_WORDS / 16 && 1 << count <= MAX_GROWTH as u64 * subsets)).then_some(slots)
}

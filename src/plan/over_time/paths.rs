//! The variances that a [tree](crate::privacy::stream::tree) gives. Each is the number of edges on a path.
//!
//! The places that share their leading digits form a [`ball`], so a step is found by counting whole balls.

use crate::privacy::stream::tree::{Place, Tree};

/// The paths that a stream's answers sum their noise along. A window of zero holds every step.
#[derive(Clone, Copy)]
pub(crate) struct Paths {
    pub tree: Tree,
    pub steps: u32,
    pub window: u32,
}

impl Paths {
    /// The steps that have left the window by the end.
    fn left_behind(&self) -> u32 {
        if self.window == 0 { 0 } else { self.steps.saturating_sub(self.window) }
    }

    pub fn at_last_step(&self) -> u32 {
        let [now, then] = [self.steps, self.left_behind()].map(|steps| Walk::of(self.tree, steps).place);
        edges_between(&now, &then)
    }

    /// The edges of all the paths together.
    pub fn total(&self) -> f64 {
        if self.left_behind() > 0 && !self.window_holds_a_branch() {
            let filling = Self { steps: self.window, window: 0, ..*self };
            return filling.total() + self.sliding().map(f64::from).sum::<f64>();
        }
        // The two ends differ in their first digit, so a path has that difference and both ends' later digits.
        let [now, then] = [self.steps, self.left_behind()].map(|steps| Walk::of(self.tree, steps));
        now.firsts - then.firsts + now.laters + then.laters
    }

    /// The most edges on any path. It may stop at the first number above `enough`.
    pub fn longest(&self, enough: u32) -> u32 {
        let mut longest = Walk::of(self.tree, self.steps - self.left_behind()).deepest;
        // Where every branch is like the last, the paths repeat.
        let repeats = !self.tree.tapers && self.tree.last_wide >= self.steps;
        for edges in self.sliding().take(if repeats { self.branch() as usize } else { usize::MAX }) {
            if longest > enough {
                break;
            }
            longest = longest.max(edges);
        }
        longest
    }

    /// The most places that share a first digit.
    fn branch(&self) -> f64 {
        ball(usize::from(self.tree.levels) - 1, self.tree.radius)
    }

    /// Then [`Self::total`] is quick. In any other tree, the first level hardly shortens a window's paths.
    pub fn window_holds_a_branch(&self) -> bool {
        f64::from(self.window) >= self.branch()
    }

    /// The edges at each step after the window has filled.
    fn sliding(&self) -> impl Iterator<Item = u32> {
        let tree = self.tree;
        let mut now = Walk::of(tree, self.window).place;
        let mut then = Place::default();
        (0..self.left_behind()).map(move |_| {
            tree.advance(&mut now);
            tree.advance(&mut then);
            edges_between(&now, &then)
        })
    }
}

fn edges_between(a: &Place, b: &Place) -> u32 {
    let mut edges = a.first.abs_diff(b.first);
    for (x, y) in a.later.into_iter().zip(b.later) {
        edges += u32::from(if edges == 0 { x.abs_diff(y) } else { x.unsigned_abs() + y.unsigned_abs() });
    }
    edges
}

/// How many lists of signed digits there are whose sizes sum to at most the radius. It is exact up to 2⁴⁷.
pub(crate) fn ball(digits: usize, radius: u32) -> f64 {
    by_nonzero_digits(digits, radius).sum()
}

/// The sizes of all of their digits together.
fn ball_mass(digits: usize, radius: u32) -> f64 {
    let mean = |nonzero: f64| nonzero * f64::from(radius + 1) / (nonzero + 1.0);
    by_nonzero_digits(digits, radius).zip(0..).map(|(count, nonzero)| count * mean(nonzero.into())).sum()
}

/// With `k` digits that are not zero, there are `2ᵏ·C(digits, k)·C(radius, k)` lists.
fn by_nonzero_digits(digits: usize, radius: u32) -> impl Iterator<Item = f64> {
    (0..digits + 1).map(|k| k as f64).scan(1.0, move |count, k| {
        let next = *count * 2.0 * (digits as f64 - k) * (f64::from(radius) - k) / ((k + 1.0) * (k + 1.0));
        Some(core::mem::replace(count, next))
    })
}

/// A stream's first steps, taken a ball at a time.
struct Walk {
    /// The digits after the first.
    later_levels: usize,
    steps_left: f64,
    /// Where it ends. On the way, the leading digits of the ball that is next.
    place: Place,
    /// The sum of the first digit over the steps.
    firsts: f64,
    /// The same for the sizes of the later digits.
    laters: f64,
    /// The most edges from the start to any step.
    deepest: u32,
}

impl Walk {
    fn of(tree: Tree, steps: u32) -> Self {
        let mut walk = Self {
            later_levels: usize::from(tree.levels) - 1,
            steps_left: steps.into(),
            place: Place::default(),
            firsts: 0.0,
            laters: 0.0,
            deepest: 0,
        };
        if steps > 0 {
            let level = walk.find_in_first_branch(tree).unwrap_or_else(|| walk.find_branch(tree));
            let radius = tree.radius_at(walk.place.first);
            for level in level..walk.later_levels {
                walk.find_digit(level, -((radius - walk.later_size()) as i16), radius);
            }
            walk.pass(0, 0, 1);
        }
        walk
    }

    /// The stream starts in the middle of this branch. If it ends there too, returns how many later digits are known.
    fn find_in_first_branch(&mut self, tree: Tree) -> Option<usize> {
        (0..self.later_levels)
            .rev()
            .find(|&level| self.find_digit(level, 1, tree.radius))
            .map(|level| level + 1)
    }

    /// Sets the first digit, and returns how many later ones are known, which is none.
    fn find_branch(&mut self, tree: Tree) -> usize {
        self.place.first = 1;
        loop {
            let first = self.place.first;
            let radius = tree.radius_at(first);
            let alike = if radius == tree.radius_at(u32::MAX) {
                u32::MAX
            } else if tree.tapers {
                1
            } else {
                tree.last_wide - first + 1
            };
            let passed = alike.min(((self.steps_left - 1.0) / ball(self.later_levels, radius)) as u32);
            if passed == 0 {
                return 0;
            }
            self.pass(self.later_levels, radius, passed);
            self.place.first += passed;
        }
    }

    /// Passes the balls under one level's digits, from `lowest` up, until one holds the end. If none does, the digit stays zero.
    fn find_digit(&mut self, level: usize, lowest: i16, radius: u32) -> bool {
        let room = radius - self.later_size();
        let digits = self.later_levels - level - 1;
        for digit in lowest..=room as i16 {
            self.place.later[level] = digit;
            let inner = room - u32::from(digit.unsigned_abs());
            if self.steps_left <= ball(digits, inner) {
                return true;
            }
            self.pass(digits, inner, 1);
        }
        self.place.later[level] = 0;
        false
    }

    /// Counts the ball under the place, and its like in the next branches: so many in all.
    fn pass(&mut self, digits: usize, radius: u32, branches: u32) {
        let places = ball(digits, radius) * f64::from(branches);
        let first = self.place.first;
        let leading = self.later_size();
        self.steps_left -= places;
        self.firsts += places * (f64::from(first) + f64::from(branches - 1) / 2.0);
        self.laters += places * f64::from(leading) + ball_mass(digits, radius) * f64::from(branches);
        self.deepest = self.deepest.max(first + branches - 1 + leading + if digits > 0 { radius } else { 0 });
    }

    fn later_size(&self) -> u32 {
        self.place.later.iter().map(|digit| u32::from(digit.unsigned_abs())).sum()
    }
}

//! Chooses the tree for pure noise.
//!
//! A variance is the edges on a path times the square of the levels. A person's records scale every tree's noise alike,
//! whatever their gap, so they play no part in the choice.

use super::goal::Goal;
use crate::plan::Objective;
use crate::plan::over_time::paths::{Paths, ball};
use crate::privacy::stream::tree::Tree;

/// Independent noise at each step.
pub(super) const ONE_LEVEL: Tree = Tree { levels: 1, radius: 0, last_wide: u32::MAX, tapers: false };

/// Of two trees with the same objective, this is the one with less state.
pub(super) fn best(goal: &Goal) -> Tree {
    let paths = |tree| Paths { tree, steps: goal.steps, window: goal.window };
    let levels = 2..=Tree::MOST_LEVELS as u8;
    let tapering = levels.clone().flat_map(|levels| tapering(levels, goal.steps));
    // A window leaves the start behind, so it is better served by branches that are all alike.
    let even = levels.rev().flat_map(|levels| {
        let trees = (1..=Tree::MOST_RADIUS).map(move |radius| Tree { levels, radius, ..ONE_LEVEL });
        trees.take_while(|&tree| paths(tree).window_holds_a_branch())
    });
    let suited = tapering.filter(|&tree| goal.window == 0 || paths(tree).window_holds_a_branch());

    let mut best = ONE_LEVEL;
    let mut least = cost(paths(best), goal.objective, f64::INFINITY);
    for tree in even.chain(suited) {
        let cost = cost(paths(tree), goal.objective, least);
        if cost < least || (cost == least && tree.words() < best.words()) {
            best = tree;
            least = cost;
        }
    }
    best
}

/// The objective, or any number above `to_beat` if it is more.
fn cost(paths: Paths, objective: Objective, to_beat: f64) -> f64 {
    let each_edge = f64::from(paths.tree.levels.pow(2));
    each_edge
        * match objective {
            Objective::Total => paths.total(),
            Objective::Worst => paths.longest((to_beat / each_edge) as u32).into(),
        }
}

/// The shallowest tree that holds all the steps, with as few of its deepest places as will do; and with one branch's fewer.
fn tapering(levels: u8, steps: u32) -> impl Iterator<Item = Tree> {
    let steps = f64::from(steps);
    // The stream takes the places on one side of the start.
    let places = |radius| (ball(levels.into(), radius) - 1.0) / 2.0;
    let radius = (1..=Tree::MOST_RADIUS).find(|&radius| places(radius) >= steps);
    let shapes = radius.map(|radius| {
        let later = |radius| ball(usize::from(levels) - 1, radius);
        let mut held = places(radius - 1);
        let enough = (0..radius).find(|&first| {
            let deepest = later(radius - first) - later(radius - first - 1);
            held += if first == 0 { deepest / 2.0 } else { deepest };
            held >= steps
        });
        let tree = Tree { levels, radius, last_wide: enough.unwrap_or(radius), tapers: true };
        match tree.last_wide.checked_sub(1) {
            Some(last_wide) => [tree, Tree { last_wide, ..tree }],
            None => [tree, Tree { radius: radius - 1, last_wide: u32::MAX, ..tree }],
        }
    });
    shapes.into_iter().flatten()
}

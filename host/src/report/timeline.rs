//! What is said of a stream's plan: its steps, its state, and how its noise runs over time.

use geodp::{Strategy, Timeline};

use super::json::{Object, object};
use super::words::grouped;
use crate::error::Result;

/// Both of a buffer's fractions are in units of one over this.
const DENOMINATOR: u64 = 1 << 32;

#[derive(Clone, Copy)]
pub struct OverTime<'a> {
    pub timeline: Timeline<'a>,
    state_bytes: usize,
}

impl<'a> OverTime<'a> {
    /// None for one release.
    pub fn of(strategy: &Strategy<'a>) -> Result<Option<Self>> {
        let Some(timeline) = strategy.timeline()? else { return Ok(None) };
        Ok(Some(Self { timeline, state_bytes: strategy.stream_size()? }))
    }

    pub fn to_json(self) -> Object {
        object! { "steps": self.timeline.steps(), "window": self.timeline.window(), "state_bytes": self.state_bytes }
    }

    /// With a strategy's blocks, it is enough to recompute the guarantee.
    pub fn timeline_json(self) -> Object {
        let timeline = match self.timeline.tree() {
            Some(tree) => object! {
                "kind": "tree",
                "levels": tree.levels,
                "radius": tree.radius,
                "last_wide": tree.last_wide,
                "tapers": tree.tapers,
            },
            None => {
                let fractions =
                    |buffer: geodp::Buffer| object! { "decay": buffer.decay, "weight": buffer.weight };
                let buffers: Vec<Object> = self.timeline.buffers().map(fractions).collect();
                object! { "kind": "buffers", "denominator": DENOMINATOR, "buffers": buffers }
            }
        };
        object! { "timeline": timeline }
    }

    pub fn to_text(self) -> String {
        let steps = steps_phrase(self.timeline.steps());
        let sums = self
            .timeline
            .window()
            .map_or("all the steps so far".to_owned(), |window| format!("the last {}", steps_phrase(window)));
        format!("{steps}, each answered on {sums}; {} bytes of state", grouped(self.state_bytes as u64))
    }
}

pub fn steps_phrase(steps: u32) -> String {
    format!("{} step{}", grouped(steps.into()), if steps == 1 { "" } else { "s" })
}

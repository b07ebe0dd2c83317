//! In unit tests, follows how much of its stated size each routine uses.

use core::cell::{Cell, RefCell};
use core::panic::Location;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::Size;

/// The file and line of a call of [`scope_within`](super::Workspace::scope_within).
pub type Site = (&'static str, u32);

/// The most that was stated, and the most that was used, over some calls.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub stated: u64,
    pub used: u64,
}

impl Reading {
    pub fn include(&mut self, other: Self) {
        self.stated = self.stated.max(other.stated);
        self.used = self.used.max(other.used);
    }
}

std::thread_local! {
    static READINGS: RefCell<BTreeMap<Site, Reading>> = RefCell::default();
}

/// What the routines on this thread have used since it was last asked.
pub fn take_readings() -> BTreeMap<Site, Reading> {
    READINGS.take()
}

/// One call of a routine. It lasts as long as the workspaces inside that call.
pub struct Gauge {
    site: Site,
    stated: Size,
    free_at_start: usize,
    used: Cell<u64>,
    caller: Option<Rc<Gauge>>,
}

impl Gauge {
    #[track_caller]
    pub fn new(stated: Size, free_at_start: usize, caller: Option<Rc<Self>>) -> Rc<Self> {
        let site = (Location::caller().file(), Location::caller().line());
        Rc::new(Self { site, stated, free_at_start, used: Cell::new(0), caller })
    }

    pub fn used(&self) -> u64 {
        self.used.get()
    }

    /// Panics if this routine, or one that called it, has passed its size, however much room the buffer still has.
    pub fn note(&self, free: usize) {
        let used = (self.free_at_start - free) as u64;
        let stated = self.stated.bytes();
        assert!(
            used <= stated,
            "the size at {:?} is too small: {stated} bytes, and {used} in use",
            self.site
        );
        self.used.set(self.used.get().max(used));
        if let Some(caller) = &self.caller {
            caller.note(free);
        }
    }
}

impl Drop for Gauge {
    fn drop(&mut self) {
        let reading = Reading { stated: self.stated.bytes(), used: self.used.get() };
        READINGS.with_borrow_mut(|readings| readings.entry(self.site).or_default().include(reading));
    }
}

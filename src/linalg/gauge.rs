//! In unit tests, follows how much of its stated size each routine uses.

use core::cell::{Cell, RefCell};
use core::panic::Location;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::Size;

/// The file and line of a call of [`scope_within`](super::Workspace::scope_within).
pub type Site = (&'static str, u32);

/// For each size that a function stated, the most that was then used.
pub type Readings = BTreeMap<u64, u64>;

pub fn record(readings: &mut Readings, stated: u64, used: u64) {
    let most = readings.entry(stated).or_default();
    *most = used.max(*most);
}

std::thread_local! {
    static READINGS: RefCell<BTreeMap<Site, Readings>> = RefCell::default();
}

/// What the routines on this thread have used since it was last asked.
pub fn take_readings() -> BTreeMap<Site, Readings> {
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
        READINGS.with_borrow_mut(|all| {
            record(all.entry(self.site).or_default(), self.stated.bytes(), self.used())
        });
    }
}

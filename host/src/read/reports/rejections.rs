//! How many reports were left out, and why.

use std::path::{Path, PathBuf};

/// Why a report is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Reason {
    /// Its name in JSON.
    pub key: &'static str,
    /// What follows the count in a sentence.
    pub phrase: &'static str,
}

impl Reason {
    pub const DAMAGED: Self = Self { key: "damaged", phrase: "damaged or not a report" };
    pub const UNREADABLE: Self = Self { key: "unreadable", phrase: "unreadable" };
    pub const REPEATED: Self = Self { key: "repeated", phrase: "repeated" };
    pub const OTHER_PLAN: Self = Self { key: "other_plan", phrase: "of another plan" };
    pub const OTHER_PERIOD: Self = Self { key: "other_period", phrase: "of another period" };
    pub const NEWER: Self = Self { key: "newer_version", phrase: "from a newer geodp" };
}

#[derive(Clone)]
struct Rejected {
    reason: Reason,
    count: u64,
    first_file: PathBuf,
}

/// In the order that each reason first came up.
#[derive(Clone, Default)]
pub struct Rejections(Vec<Rejected>);

impl Rejections {
    pub fn add(&mut self, reason: Reason, file: &Path) {
        self.add_many(reason, 1, file);
    }

    pub fn add_many(&mut self, reason: Reason, count: u64, first_file: &Path) {
        match self.0.iter_mut().find(|own| own.reason.key == reason.key) {
            Some(own) => own.count += count,
            None => self.0.push(Rejected { reason, count, first_file: first_file.to_owned() }),
        }
    }

    /// Each reason, with its count and the first file that had it.
    pub fn each(&self) -> impl Iterator<Item = (Reason, u64, &Path)> {
        self.0.iter().map(|own| (own.reason, own.count, &*own.first_file))
    }

    pub fn total(&self) -> u64 {
        self.0.iter().map(|own| own.count).sum()
    }
}

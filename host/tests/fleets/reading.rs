//! Finding shares in files and folders, and after damage.

use std::fs;

use serde_json::json;

use super::*;

const SALT: usize = 8;
const SEED: usize = 24;

#[test]
fn no_damage_to_one_share_costs_its_neighbours() {
    let fleet = Fleet::new("identity:3");
    let [before, victim, after] = ["before", "victim", "after"].map(|tag| fleet.share(tag, 0)[0].clone());
    let flipped = (0..8 * victim.len()).map(|bit| {
        let mut bytes = victim.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        bytes
    });
    let cut = (2..victim.len() - 1).flat_map(|place| [victim[..place].to_vec(), victim[place..].to_vec()]);
    for damaged in flipped.chain(cut) {
        let facts = json(&fleet.sum(&[&before[..], &damaged, &after].concat(), &in_period("")).unwrap());
        assert_eq!(
            (&facts["reports"], &facts["rejections"]),
            (&json!(2), &json!({"damaged": 1})),
            "{damaged:?}"
        );
    }
}

/// Whether bytes that B makes get what it hopes for. It is given the right counts, and so all of A's share but the salt.
fn assert_needs_the_salt(succeeds: impl Fn(&Fleet, &[u8], Vec<u8>) -> bool) {
    let fleet = Fleet::new("identity:3");
    let [[for_a, for_b], [earlier, _]] = [(); 2].map(|()| fleet.share("victim", 1));
    let salt = for_b.len() - SEED - 8..for_b.len() - SEED - 8 + SALT;
    let succeeds_with = |guess: &[u8]| {
        let worked_out = [&for_a[..salt.start], guess, &for_a[salt.end..for_a.len() - 8]].concat();
        succeeds(&fleet, &for_a, with_checksum(worked_out))
    };
    assert!(!for_b.windows(SALT).chain([&earlier[salt.clone()], &[0; SALT]]).any(succeeds_with));
    // The broken twin: a salt that B knows.
    assert!(succeeds_with(&for_a[salt.clone()]));
}

fn reports_in(fleet: &Fleet, parts: &[&[u8]]) -> serde_json::Value {
    let inbox = [&fleet.share("first", 0)[0], &parts.concat()[..]].concat();
    json(&fleet.sum(&inbox, &in_period("")).unwrap())["reports"].take()
}

#[test]
fn the_other_server_cannot_complete_a_share_even_with_the_right_counts() {
    for lost in 8..=8 + 3 * 7 {
        assert_needs_the_salt(|fleet, share, worked_out| {
            let cut = share.len() - lost;
            reports_in(fleet, &[&share[..cut], &worked_out[cut..]]) == 2
        });
    }
}

#[test]
fn nor_can_it_swallow_one_in_a_frame() {
    assert_needs_the_salt(|fleet, share, worked_out| {
        let mut start = fleet.share("framer", 0)[0][..45].to_vec();
        start[4..8].copy_from_slice(&(45 + share.len() as u32 + 8).to_le_bytes());
        let frame = with_checksum([&start[..], &worked_out].concat());
        reports_in(fleet, &[&start, share, &frame[frame.len() - 8..]]) == 1
    });
}

/// Some counts give any masked bytes, and the other server knows which.
#[test]
fn a_share_counts_even_if_its_masked_counts_look_like_another() {
    let fleet = Fleet::new("identity:3");
    for tag in ["1", &"long".repeat(8)] {
        let [mut share, _] = fleet.share(tag, 0);
        share.truncate(share.len() - 8);
        let masked = share.len() - 3 * 7;
        share.copy_within(..12, masked);
        assert_eq!(json(&fleet.sum(&with_checksum(share), &in_period("")).unwrap())["reports"], 1);
    }
}

/// Checking each false start in full would hash 40 GB.
#[test]
fn long_shares_are_found_among_many_that_were_cut_short() {
    let fleet = Fleet::new("identity:60000");
    let [one, two] = ["one", "two"].map(|tag| fleet.share(tag, 0)[0].clone());
    let stumps = one[..12].repeat(50_000);
    let facts = json(&fleet.sum(&[&stumps[..], &one, &stumps, &two].concat(), &in_period("")).unwrap());
    assert_eq!((&facts["reports"], &facts["rejected"]), (&json!(2), &json!(100_000)));
}

#[test]
fn each_kind_of_misfit_is_counted_by_itself() {
    let fleet = Fleet::new("identity:3");
    let [good, _] = fleet.share("good", 0);
    let [other_plan, _] = Fleet::new("identity:500").share("good", 0);
    let [other_period, _] = fleet.devices("2026-05-02", None)(b"good", 0);
    let newer = altered(&good, 3, 2);
    let over_limit = altered(&good, 10, 2);
    let mut too_short = fleet.share("short", 0)[0][..good.len() - 9].to_vec();
    too_short[4] -= 2;
    let inbox = [other_plan, other_period, newer, over_limit, with_checksum(too_short), good].concat();
    let facts = json(&fleet.sum(&inbox, &in_period("--contributions 2")).unwrap());
    assert_eq!((&facts["reports"], &facts["rejected"]), (&json!(1), &json!(5)));
    assert_eq!(
        facts["rejections"],
        json!({"other_plan": 1, "other_period": 1, "newer_version": 1, "over_limit": 1, "damaged": 1})
    );
}

#[cfg(unix)]
#[test]
fn folders_are_read_in_the_order_of_their_names_past_loops_and_special_files() {
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::symlink;

    let fleet = Fleet::new("identity:3");
    let scratch = tempfile::tempdir().unwrap();
    let inbox = scratch.path().join("in");
    fs::create_dir_all(inbox.join("b/deep")).unwrap();
    let names: [&[u8]; 5] = [b"z\xff", b"b/deep/1", b"a", b"c", b"../elsewhere"];
    for (tag, name) in ["5", "2", "1", "3", "4"].into_iter().zip(names) {
        fs::write(inbox.join(std::ffi::OsStr::from_bytes(name)), &fleet.share(tag, 0)[1]).unwrap();
    }
    for (target, name) in [("../elsewhere", "d"), ("../..", "b/deep/up"), ("b", "e"), ("nowhere", "f")] {
        symlink(target, inbox.join(name)).unwrap();
    }
    fs::write(inbox.join("empty"), "").unwrap();
    assert!(std::process::Command::new("mkfifo").arg(inbox.join("pipe")).status().unwrap().success());

    let mut sum = ServerSum::new(&fleet.plan, &in_period("")).unwrap();
    sum.add_share_files(&[inbox]).unwrap();
    let report = sum.save(&options("")).unwrap();
    let tags: String =
        str::from_utf8(report.part("list").unwrap()).unwrap().lines().map(|line| &line[..1]).collect();
    assert_eq!(tags, "12345");
    assert_eq!(json(&report)["rejections"], json!({"damaged": 1, "unreadable": 1}));
}

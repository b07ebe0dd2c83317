//! Whoever carries a sealed share cannot make it count twice.

use std::ops::Range;

use geodp::PublicKey;
use serde_json::json;

use super::*;

const NEXT_PERIOD: &str = "2026-05-02";
/// As in docs/formats.md.
const PERIOD_ID: Range<usize> = 22..30;
const TAG: usize = 39;

struct Servers {
    pairs: [Report; 2],
    public: ServerKeys,
}

impl Servers {
    fn new() -> Self {
        let pairs = [(); 2].map(|()| geodp_host::keys(&options("")).unwrap());
        let [a, b] = pairs.each_ref().map(|pair| PublicKey::open(pair.part("pub").unwrap()).unwrap());
        Self { public: ServerKeys::new(&a, &b).unwrap(), pairs }
    }

    fn settings(&self, server: usize, period: &str) -> Options {
        let mut settings = options(&format!("--period {period} --key own"));
        settings.set_file("own", self.pairs[server].part("key").unwrap());
        settings
    }
}

#[test]
fn a_replayed_or_relabelled_share_never_counts_twice_in_its_period() {
    let fleet = Fleet::new("identity:3");
    let servers = Servers::new();
    let sums = |keys: Option<&ServerKeys>| {
        let shares = fleet.devices(PERIOD, keys)(b"meter", 1);
        [0, 1].map(|server| {
            let share = &shares[server];
            let copies = (0..share.len() - 8).flat_map(|place| altered(share, place, 1));
            // The copies come first, so that they could take the device's place.
            let inbox: Vec<u8> = copies.chain(share.repeat(3)).collect();
            fleet.sum(&inbox, &keys.map_or(in_period(""), |_| servers.settings(server, PERIOD))).unwrap()
        })
    };
    let sealed = sums(Some(&servers.public));
    assert_eq!(sealed.each_ref().map(|sum| json(sum)["reports"].clone()), [1, 1]);
    assert_eq!(fleet.true_answers(&sealed), [0, 1, 0]);
    assert!(
        json(&sums(None)[0])["reports"].as_u64() > Some(1),
        "without a seal, a copy under another tag does count"
    );
}

#[test]
fn a_share_from_one_period_never_counts_in_the_next() {
    let fleet = Fleet::new("identity:3");
    let servers = Servers::new();
    let facts = |keys: Option<&ServerKeys>| {
        let [old, _] = fleet.devices(PERIOD, keys)(b"meter", 1);
        let [fresh, _] = fleet.devices(NEXT_PERIOD, keys)(b"other", 2);
        let mut relabelled = old[..old.len() - 8].to_vec();
        relabelled[PERIOD_ID].copy_from_slice(&fresh[PERIOD_ID]);
        let settings =
            keys.map_or(options(&format!("--period {NEXT_PERIOD}")), |_| servers.settings(0, NEXT_PERIOD));
        json(&fleet.sum(&[old, with_checksum(relabelled), fresh].concat(), &settings).unwrap())
    };
    let sealed = facts(Some(&servers.public));
    assert_eq!(
        (&sealed["reports"], &sealed["rejections"]),
        (&json!(1), &json!({"other_period": 1, "does_not_open": 1}))
    );
    assert_eq!(facts(None)["reports"], 2, "without a seal, the relabelled one does count");
}

#[test]
fn with_a_key_only_shares_that_it_opens_count_and_say_whose_server_it_is() {
    let fleet = Fleet::new("identity:3");
    let servers = Servers::new();
    let [one, two] = [b"one", b"two"].map(|tag| fleet.devices(PERIOD, Some(&servers.public))(tag, 0));
    let [_, unsealed] = fleet.share("one", 1);
    let inbox = [&one[0][..], &two[0], &unsealed, &altered(&two[1], TAG, 1), &one[1]].concat();
    let facts = json(&fleet.sum(&inbox, &servers.settings(1, PERIOD)).unwrap());
    assert_eq!((&facts["server"], &facts["reports"]), (&json!("b"), &json!(1)));
    assert_eq!(facts["rejections"], json!({"other_server": 2, "not_sealed": 1, "does_not_open": 1}));
}

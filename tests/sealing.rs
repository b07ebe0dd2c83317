//! Keys, sealed shares, and the shares of a device with a prepared plan.

mod common;

use common::*;
use geodp::owned::{Plan, Tally, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Contributions, Device, Factor, KEY_BYTES, Method, PrepareOptions, PublicKey, SecretKey, SecretShare,
    ServerKeys, Span, Status,
};
use sha2::{Digest, Sha256};

const PERIOD: &[u8] = b"2030-01-01";

struct Pair {
    secret: [u8; KEY_BYTES],
    public: [u8; KEY_BYTES],
}

fn pair(seed: u64) -> Pair {
    let mut pair = Pair { secret: [0; _], public: [0; _] };
    SecretKey::generate(&mut entropy(seed), &mut pair.secret, &mut pair.public).unwrap();
    pair
}

fn keys_of(a: &[u8], b: &[u8]) -> geodp::Result<ServerKeys> {
    ServerKeys::new(&PublicKey::open(a)?, &PublicKey::open(b)?)
}

fn servers() -> ([Pair; 2], ServerKeys) {
    let pairs = [1, 2].map(pair);
    let keys = keys_of(&pairs[0].public, &pairs[1].public).unwrap();
    (pairs, keys)
}

fn cdf(cells: u32, method: Method) -> Plan {
    plan(&Workload::single(cells, Factor::Prefix).unwrap(), method, APPROXIMATE)
}

fn tally_of<'p>(plan: &'p Plan, histogram: &[u64]) -> Tally<'p> {
    let mut tally = Tally::new(plan.view().strategy(), Contributions::ONE_RECORD).unwrap();
    tally.add_counts(histogram).unwrap();
    tally
}

fn unseal(pair: &Pair, plan: &Plan, period: &[u8], share: &[u8]) -> geodp::Result<Vec<u8>> {
    let mut out = vec![0; share.len()];
    let key = SecretKey::open(&pair.secret)?;
    let opened =
        key.unseal(&SecretShare::open(share)?, plan.view().strategy(), period, &mut out).map(<[u8]>::to_vec);
    assert!(opened.is_ok() || out.iter().all(|&byte| byte == 0));
    opened
}

/// Makes the checksum of this length right again, as anyone can.
fn mended(mut bytes: Vec<u8>, length: usize) -> Vec<u8> {
    let end = bytes.len() - length;
    let checksum = Sha256::digest(&bytes[..end]);
    bytes[end..].copy_from_slice(&checksum[..length]);
    bytes
}

fn status<T>(result: geodp::Result<T>) -> Option<Status> {
    result.err().map(|error| error.status())
}

#[test]
fn a_sealed_share_hides_the_unsealed_one_and_opens_to_it_for_one_key_plan_and_period() {
    let (pairs, keys) = servers();
    let plan = cdf(4, Method::Gaussian);
    let share =
        |keys| tally_of(&plan, &[5, 0, 70, 900]).share(PERIOD, b"tag", keys, &mut entropy(3)).unwrap();
    let [plain, sealed] = [None, Some(&keys)].map(share);
    for server in 0..2 {
        let [plain, sealed] = [&plain[server], &sealed[server]];
        assert_eq!(&unseal(&pairs[server], &plan, PERIOD, sealed).unwrap(), plain);
        let secret = &plain[plain.len() - 32..plain.len() - 8];
        assert!(secret.windows(6).all(|piece| !sealed.windows(6).any(|other| other == piece)));
        let refusals = [
            unseal(&pairs[1 - server], &plan, PERIOD, sealed),
            unseal(&pairs[server], &cdf(4, Method::Laplace), PERIOD, sealed),
            unseal(&pairs[server], &plan, b"2030-01-02", sealed),
            unseal(&pairs[server], &plan, PERIOD, plain),
        ];
        assert_eq!(refusals.map(status), [Some(Status::Mismatch); 4]);
    }
    let used_once = sealed.map(|share| share[share.len() - 40..share.len() - 8].to_vec());
    assert_ne!(used_once[0], used_once[1]);
}

#[test]
fn no_bit_of_a_sealed_share_can_be_changed_though_any_of_an_unsealed_ones_can() {
    let (pairs, keys) = servers();
    let plan = cdf(2, Method::Gaussian);
    let share = |keys| tally_of(&plan, &[5, 7]).share(PERIOD, b"tag", keys, &mut entropy(3)).unwrap();
    let altered = |share: &[u8]| {
        let flip = |bit: usize| {
            let mut copy = share.to_vec();
            copy[bit / 8] ^= 1 << (bit % 8);
            mended(copy, 8)
        };
        let copies = (0..8 * (share.len() - 8)).map(flip);
        copies.filter(|copy| SecretShare::open(copy).is_ok()).collect::<Vec<_>>()
    };
    let [plain, sealed] = [None, Some(&keys)].map(share);
    // All but the start, the tag's length, and a few values that no share has.
    assert!(altered(&plain[0]).len() > 8 * (plain[0].len() - 20));
    let copies = altered(&sealed[0]);
    assert!(copies.len() > 8 * (sealed[0].len() - 20));
    assert!(copies.iter().all(|copy| unseal(&pairs[0], &plan, PERIOD, copy).is_err()));
}

#[test]
fn a_key_that_is_damaged_or_of_the_other_kind_is_refused() {
    let Pair { secret, public } = pair(1);
    assert!(PublicKey::open(&secret).unwrap_err().message().contains("must never leave"));
    assert!(SecretKey::open(&public).err().unwrap().message().contains("opens nothing"));
    assert_eq!(status(keys_of(&public, &public)), Some(Status::InvalidArgument));
    for place in 0..KEY_BYTES {
        let [mut secret, mut public] = [secret, public];
        assert!(SecretKey::open(&secret[..place]).is_err() && PublicKey::open(&public[..place]).is_err());
        secret[place] ^= 4;
        public[place] ^= 4;
        assert!(SecretKey::open(&secret).is_err() && PublicKey::open(&public).is_err());
    }
    for pattern in Broken::ALL {
        let mut saved = [[0; KEY_BYTES]; 2];
        let [secret, public] = &mut saved;
        assert_eq!(status(SecretKey::generate(&mut Broken(pattern), secret, public)), Some(Status::Entropy));
        assert_eq!(saved, [[0; KEY_BYTES]; 2]);
    }
}

#[test]
fn a_failure_to_seal_keeps_the_counts_and_leaves_no_share() {
    let ([good, _], keys) = servers();
    let plan = cdf(2, Method::Gaussian);
    let strategy = plan.view().strategy();
    let mut memory = vec![0; strategy.tally_size()];
    let mut tally = geodp::Tally::new(strategy, Contributions::ONE_RECORD, &mut memory).unwrap();
    tally.add_counts(&[5, 7]).unwrap();
    let mut out = vec![0; strategy.shares_size().unwrap()];

    // The points 0, 1 and −1, and 0 again as the field's own size.
    let near_size = |low: u8| [&[low][..], &[0xff; 30], &[0x7f]].concat();
    for point in [vec![0; 32], [&[1][..], &[0; 31]].concat(), near_size(0xec), near_size(0xed)] {
        let weak = mended([&good.public[..20], &point, &[0; 32]].concat(), 32);
        for keys in [keys_of(&weak, &good.public).unwrap(), keys_of(&good.public, &weak).unwrap()] {
            let refusal = tally.share(PERIOD, b"tag", Some(&keys), &mut entropy(3), &mut out).unwrap_err();
            assert!(refusal.message().contains("low order") && out.iter().all(|&byte| byte == 0));
        }
    }
    for pattern in Broken::ALL {
        let refusal = tally.share(PERIOD, b"tag", Some(&keys), &mut Broken(pattern), &mut out);
        assert_eq!(status(refusal), Some(Status::Entropy));
    }
    let shares = tally.share(PERIOD, b"tag", Some(&keys), &mut entropy(3), &mut out).unwrap();
    assert_eq!(shares, tally_of(&plan, &[5, 7]).share(PERIOD, b"tag", Some(&keys), &mut entropy(3)).unwrap());
}

#[test]
fn both_shares_of_64_prefixes_fit_in_640_bytes_with_the_longest_tag() {
    let workload = Workload::single(64, Factor::Prefix).unwrap();
    let mut small = options(Method::Auto);
    small.max_plan_bytes = Some(1024);
    let plans = [
        plan(&workload, Method::Gaussian, RHO),
        plan(&workload, Method::Auto, APPROXIMATE),
        Plan::new(&workload, APPROXIMATE, &small).unwrap(),
    ];
    for plan in plans {
        let [a, b] = tally_of(&plan, &[9; 64]).share(PERIOD, &[7; 32], None, &mut entropy(3)).unwrap();
        assert!(a.len() + b.len() <= 640, "{} and {}", a.len(), b.len());
    }
}

#[test]
fn a_devices_shares_are_the_hosts_for_every_kind_of_tally() {
    let (_, keys) = servers();
    let product =
        Workload::new(&[4, 3, 2], &[Term::new([(0, Factor::Prefix), (2, Factor::Ranges)])]).unwrap();
    let plans = [
        cdf(9, Method::Laplace),
        k_norm_plan(),
        plan(&marginals(&[2, 3, 4], 0..=2), Method::Gaussian, RHO),
        plan(&product, Method::Gaussian, RHO),
    ];
    for (plan, max_records) in
        plans.iter().flat_map(|plan| [Some(255), Some(256), None].map(|most| (plan, most)))
    {
        let strategy = plan.view().strategy();
        let spans = [Span::skipped(i32::MIN), Span::even(0, 0, 1)];
        let spans: Vec<_> =
            strategy.axis_sizes().map(|size| [spans[0], spans[1], Span::skipped(size as i32)]).collect();
        let readings: Vec<&[Span]> = spans.iter().map(|spans| &spans[..]).collect();
        let mut options = PrepareOptions::default();
        options.contributions = Contributions::enforced(70_000).unwrap();
        options.max_records = max_records;
        options.readings = &readings;
        let mut prepared = vec![0xa5; strategy.prepared_for_shares_size(&options)];
        strategy.prepare_for_shares(&options, &mut prepared).unwrap();
        assert_eq!(Device::shares_size(&prepared), strategy.shares_size().unwrap());

        for keys in [None, Some(&keys)] {
            let mut memory = vec![0xa5; Device::tally_size(&prepared)];
            let mut device = Device::new(&prepared, &mut memory).unwrap();
            let mut tally = Tally::new(strategy, options.contributions).unwrap();
            let mut random = entropy(2);
            for _ in 0..200 {
                let bins: Vec<u32> = strategy.axis_sizes().map(|size| random.next_u32() % size).collect();
                tally.add(&bins, 1).unwrap();
                device.add(&bins.iter().map(|&bin| bin as i32).collect::<Vec<_>>()).unwrap();
            }
            let mut out = vec![0xa5; Device::shares_size(&prepared)];
            let shares = device.share(PERIOD, b"tag", keys, &mut entropy(3), &mut out).unwrap();
            assert_eq!(shares, tally.share(PERIOD, b"tag", keys, &mut entropy(3)).unwrap());
        }
    }
}

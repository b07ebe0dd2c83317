//! Saved files from a later version, made by altering today's and sealing them again. The places are those that
//! `docs/formats.md` gives.

mod common;

use common::*;
use geodp::owned::{Plan, Stream, Tally, Workload};
use geodp::{Budget, Contributions, Factor, MeasureOptions, Measurement, Method, Status, Strategy};
use sha2::{Digest, Sha256};

const HEADER: usize = 20;
const CHECKSUM: usize = 32;
const NEWER: Option<Status> = Some(Status::NewerVersion);
const DAMAGED: Option<Status> = Some(Status::Damaged);

/// The kind and fields of each item in a list.
type Items = Vec<Vec<u8>>;

fn number(bytes: &[u8], place: usize) -> usize {
    u32::from_le_bytes(bytes[place..][..4].try_into().unwrap()) as usize
}

fn split(list: &[u8]) -> Items {
    let count = number(list, list.len() - 4);
    let end = |id: usize| number(list, list.len() - 4 * (count + 1 - id));
    (0..count).map(|id| list[id.checked_sub(1).map_or(0, end)..end(id)].to_vec()).collect()
}

fn join(items: &Items) -> Vec<u8> {
    let ends = (1..=items.len()).map(|count| items[..count].iter().map(Vec::len).sum());
    let directory = ends.chain([items.len()]).flat_map(|value: usize| (value as u32).to_le_bytes());
    items.concat().into_iter().chain(directory).collect()
}

fn body(file: &[u8]) -> &[u8] {
    &file[HEADER..file.len() - CHECKSUM]
}

/// A sound file with the magic and version of `like`.
fn seal(like: &[u8], body: &[u8]) -> Vec<u8> {
    let file = [&like[..12], &((HEADER + body.len() + CHECKSUM) as u64).to_le_bytes(), body].concat();
    [&file[..], &Sha256::digest(&file)].concat()
}

fn with_byte(file: &[u8], place_in_body: usize, value: u8) -> Vec<u8> {
    let mut body = body(file).to_vec();
    body[place_in_body] = value;
    seal(file, &body)
}

#[derive(Clone)]
struct Parts {
    file: Vec<u8>,
    strategy: Items,
    recipe: Items,
}

impl Parts {
    fn of(plan: &Plan) -> Self {
        let file = plan.view().as_bytes();
        let (strategy, recipe) = body(file)[4..].split_at(number(file, HEADER));
        Self { file: file.to_vec(), strategy: split(strategy), recipe: split(recipe) }
    }

    fn sealed(&self, recipe: &[u8]) -> Vec<u8> {
        let strategy = join(&self.strategy);
        seal(&self.file, &[&(strategy.len() as u32).to_le_bytes()[..], &strategy, recipe].concat())
    }

    /// How it opens after a change: stripped, whole for measuring, and whole for estimating.
    fn statuses(&self, change: impl FnOnce(&mut Self)) -> [Option<Status>; 3] {
        let mut parts = self.clone();
        change(&mut parts);
        let whole = parts.sealed(&join(&parts.recipe));
        [
            status(Strategy::open(&parts.sealed(&[]))),
            status(Strategy::open(&whole)),
            status(Plan::open(whole)),
        ]
    }
}

fn first(items: &mut Items, kind: u8) -> &mut Vec<u8> {
    items.iter_mut().find(|item| item[0] == kind).unwrap()
}

fn status<T>(result: geodp::Result<T>) -> Option<Status> {
    result.err().map(|error| error.status())
}

fn cdf() -> Plan {
    plan(&Workload::single(5, Factor::Prefix).unwrap(), Method::Auto, RHO)
}

fn measurement(plan: &Plan) -> Vec<u8> {
    let budget = Budget::new(RHO).unwrap();
    tally(plan, &[1; 5]).measure(budget, &MeasureOptions::default(), &mut entropy(1)).unwrap()
}

#[test]
fn every_writer_gives_the_first_version_in_the_documented_layout() {
    let plan = cdf();
    let parts = Parts::of(&plan);
    let mut stripped = vec![0; plan.view().stripped_size()];
    plan.view().strip(&mut stripped).unwrap();
    assert_eq!(parts.sealed(&join(&parts.recipe)), plan.view().as_bytes());
    assert_eq!(parts.sealed(&[]), stripped);
    assert_eq!(parts.statuses(|_| ()), [None; 3]);
    for file in [parts.file, stripped, tally(&plan, &[1; 5]).save().unwrap().to_vec(), measurement(&plan)] {
        assert_eq!(number(&file, 8), 1);
    }
}

#[test]
fn a_strategy_with_anything_unknown_is_newer_and_is_never_measured() {
    let parts = Parts::of(&cdf());
    for id in 0..parts.strategy.len() {
        assert_eq!(parts.statuses(|parts| parts.strategy[id][0] = 6), [NEWER; 3], "the kind of item {id}");
    }
    assert_eq!(parts.statuses(|parts| parts.strategy.push(vec![200])), [NEWER; 3]);
    let codes = [
        ("sign", 2, 49, 2),
        ("form", 2, 50, 5),
        ("width", 2, 59, 16),
        ("shape", 2, 60, 2),
        ("noise", 3, 1, 4),
    ];
    for (name, kind, place, value) in codes {
        assert_eq!(
            parts.statuses(|parts| first(&mut parts.strategy, kind)[place] = value),
            [NEWER; 3],
            "{name}"
        );
    }
}

#[test]
fn no_byte_of_a_strategy_is_skipped() {
    let plans = [
        cdf(),
        plan(&Workload::single(5, Factor::Identity).unwrap(), Method::Laplace, PURE),
        plan(&Workload::single(5, Factor::Prefix).unwrap(), Method::Spherical, RHO),
        plan(&marginals(&[2, 3], 1..=1), Method::Gaussian, RHO),
    ];
    for parts in plans.iter().map(Parts::of) {
        for id in 0..parts.strategy.len() {
            assert_eq!(parts.statuses(|parts| parts.strategy[id].push(0)), [DAMAGED; 3], "item {id}");
        }
        // Bytes after the last item belong to none.
        let mut list = join(&parts.strategy);
        list.insert(parts.strategy.concat().len(), 0);
        let file = seal(&parts.file, &[&(list.len() as u32).to_le_bytes()[..], &list].concat());
        assert_eq!(status(Strategy::open(&file)), DAMAGED);
    }
}

/// Measuring never reads the recipe, so an old device still measures with such a plan.
const ONLY_ESTIMATING: [Option<Status>; 3] = [None, None, NEWER];

#[test]
fn a_recipe_with_anything_unknown_is_newer() {
    let parts = Parts::of(&cdf());
    for id in 0..parts.recipe.len() {
        assert_eq!(
            parts.statuses(|parts| parts.recipe[id][0] = 100),
            ONLY_ESTIMATING,
            "the kind of item {id}"
        );
    }
    assert_eq!(parts.statuses(|parts| parts.recipe.push(vec![100])), ONLY_ESTIMATING);
    let codes = [
        ("method", 0, 1, 7),
        ("objective", 0, 2, 2),
        ("budget", 0, 34, 3),
        ("candidate", 0, 51, 7),
        ("decoder", 3, 1, 4),
        ("profile", 4, 1, 3),
        ("route", 6, 1, 2),
    ];
    for (name, kind, place, value) in codes {
        assert_eq!(
            parts.statuses(|parts| first(&mut parts.recipe, kind)[place] = value),
            ONLY_ESTIMATING,
            "{name}"
        );
    }
    let unused_decoder = vec![3, 4, 1, 0, 0, 0, 1, 0, 0, 0];
    assert_eq!(
        parts.statuses(|parts| parts.recipe.insert(parts.recipe.len() - 1, unused_decoder)),
        ONLY_ESTIMATING
    );
}

#[test]
fn a_workload_with_anything_unknown_is_newer() {
    let parts = Parts::of(&cdf());
    let changes: [fn(&mut Items); 3] =
        [|items| items[1][0] = 2, |items| items.push(vec![2]), |items| *items[1].last_mut().unwrap() = 5];
    for change in changes {
        let mut items = split(&parts.recipe[1][1..]);
        change(&mut items);
        let workload = join(&items);
        assert_eq!(status(geodp::Workload::open(&workload)), NEWER);
        assert_eq!(parts.statuses(|parts| parts.recipe[1] = [&[1], &workload[..]].concat()), ONLY_ESTIMATING);
    }
}

#[test]
fn a_tally_or_measurement_with_an_unknown_code_is_newer_only_if_it_is_sound() {
    let plan = cdf();
    let saved = tally(&plan, &[1; 5]).save().unwrap().to_vec();
    let measured = measurement(&plan);
    let open_tally = |file: &[u8]| status(Tally::open(plan.view().strategy(), file));
    let open_measurement = |file: &[u8]| status(Measurement::open(file));
    let check = |file: &[u8], open: &dyn Fn(&[u8]) -> Option<Status>, place: usize, value: u8| {
        assert_eq!(open(&with_byte(file, place, body(file)[place])), None);
        assert_eq!(open(&with_byte(file, place, value)), NEWER, "byte {place}");
        let mut unsound = file.to_vec();
        unsound[HEADER + place] = value;
        assert_eq!(open(&unsound), DAMAGED, "byte {place}");
    };
    check(&saved, &open_tally, 36, 2);
    // The budget's kind, the neighbours, whether the limit was enforced, and the kind of sampler.
    for (place, value) in [(32, 3), (32, 255), (49, 2), (54, 2), (55, 3)] {
        check(&measured, &open_measurement, place, value);
    }
    // A δ beside a ρ is not dropped.
    assert_eq!(open_measurement(&with_byte(&measured, 48, 0x3e)), DAMAGED);
}

#[test]
fn a_stream_has_the_documented_layout_and_anything_unknown_in_it_is_newer() {
    let mut options = geodp::PlanOptions::DEFAULT;
    options.steps = Some(300);
    options.window = Some(7);
    let plan = Plan::new(&Workload::single(5, Factor::Identity).unwrap(), RHO, &options).unwrap();
    let parts = Parts::of(&plan);
    let timeline = parts.strategy.last().unwrap();
    let buffers = number(timeline, 10);
    assert_eq!((timeline[0], number(timeline, 1), number(timeline, 5), timeline[9]), (5, 300, 7, 0));
    assert_eq!(timeline.len(), 14 + 8 * buffers);
    // A strategy reads its timeline only when it is used.
    let in_use = |change: fn(&mut Vec<u8>)| {
        let mut parts = parts.clone();
        change(first(&mut parts.strategy, 5));
        status(Strategy::open(&parts.sealed(&[])).and_then(|strategy| strategy.stream_size()))
    };
    assert_eq!(
        [in_use(|_| ()), in_use(|item| item[9] = 2), in_use(|item| item.push(0))],
        [None, NEWER, DAMAGED]
    );

    let strategy = plan.view().strategy();
    let limit = Contributions::enforced(3).unwrap().with_min_gap(11);
    let mut stream =
        Stream::start(strategy, Budget::new(RHO).unwrap(), &MeasureOptions::default(), limit).unwrap();
    for seed in 0..2 {
        stream.step(&mut tally(&plan, &[1; 5]), &mut entropy(seed)).unwrap();
    }
    let output = stream.output(b"").unwrap();
    let step = &body(&output)[89..];
    assert_eq!([number(&output, 8), number(step, 0), number(step, 6), number(step, 10)], [2, 11, 2, 300]);
    assert_eq!(step[4..6], [1, 0]);
    assert_eq!(status(Measurement::open(&with_byte(&output, 89 + 5, 2))), NEWER);

    let saved = stream.save().unwrap();
    let state = &body(saved)[56..];
    assert_eq!((number(saved, 8), number(state, 0), state[4], number(state, 5)), (1, 11, 1, 2));
    // The gain and scale, and the first row's total.
    assert_eq!(state[9..][..32], step[14..][..32]);
    assert_eq!(state.len(), 9 + 16 * (1 + 5 * (1 + buffers + 7)));
    assert_eq!(status(Stream::resume(strategy, with_byte(saved, 60, 2))), NEWER);
}

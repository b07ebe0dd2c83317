//! One report a device, and the same set on both servers.

use serde_json::json;

use super::*;

#[test]
fn servers_agree_whichever_of_two_sharings_reach_each_in_whatever_order() {
    let fleet = Fleet::new("identity:3");
    let steady = fleet.share("steady", 2);
    let sharings = [fleet.share("fickle", 0), fleet.share("fickle", 1)];
    let orders: [&[usize]; 7] = [&[], &[0], &[1], &[0, 1], &[1, 0], &[0, 0, 1], &[1, 0, 1]];
    for order in orders.into_iter().flat_map(|a| orders.map(|b| [a, b])) {
        let inboxes = [0, 1].map(|server| {
            let shares = order[server].iter().map(|&sharing| &sharings[sharing]).chain([&steady]);
            shares.flat_map(|pair| pair[server].clone()).collect()
        });
        let has = |sharing| i64::from(order.iter().all(|own| own.first() == Some(&sharing)));
        assert_eq!(fleet.true_answers(&fleet.agree(&inboxes)), [has(0), has(1), 1], "{order:?}");
    }
}

#[test]
fn no_list_makes_a_second_sharing_count() {
    let fleet = Fleet::new("identity:3");
    let [steady, first, second] =
        [("steady", 2), ("fickle", 0), ("fickle", 1)].map(|(tag, cell)| fleet.share(tag, cell)[0].clone());
    let list = |shares: &[&[u8]]| {
        fleet.sum(&shares.concat(), &in_period("")).unwrap().part("list").unwrap().to_vec()
    };
    let inbox = [&steady[..], &first, &second].concat();

    let both = fleet.sum(&inbox, &only(&[list(&[&steady, &second]), list(&[&first])].concat())).unwrap();
    assert_eq!(both.part("list").unwrap(), list(&[&steady, &first]));
    let latter = fleet.sum(&inbox, &only(&list(&[&steady, &second]))).unwrap();
    assert_eq!(latter.part("list").unwrap(), list(&[&steady]));
    assert_eq!(json(&latter)["rejections"], json!({"not_listed": 1, "shared_twice": 1}));
}

#[test]
fn sums_merge_only_with_no_device_in_common_and_a_refusal_changes_nothing() {
    let fleet = Fleet::new("identity:3");
    let [one, two, three, again] =
        [("one", 0), ("two", 1), ("three", 1), ("one", 2)].map(|(tag, cell)| fleet.share(tag, cell));
    let merged = [0, 1].map(|server| {
        let part = |pairs: &[&[Vec<u8>; 2]]| {
            let shares: Vec<u8> = pairs.iter().flat_map(|pair| pair[server].clone()).collect();
            fleet.sum(&shares, &in_period("")).unwrap()
        };
        let mut sum = ServerSum::new(&fleet.plan, &options("")).unwrap();
        sum.add_sum(part(&[&one]).saved()).unwrap();
        for overlapping in [&one, &again] {
            let refusal = sum.add_sum(part(&[&three, overlapping]).saved()).unwrap_err().to_string();
            assert!(refusal.contains("\"one\" is in two of the sums"), "{refusal}");
        }
        sum.add_sum(part(&[&two]).saved()).unwrap();
        sum.add_shares(&[&again[server][..], &two[server], &three[server]].concat()).unwrap();
        sum.save(&options("")).unwrap()
    });
    assert_eq!(fleet.true_answers(&merged), [1, 2, 0]);
    assert_eq!(json(&merged[0])["rejections"], json!({"shared_twice": 1, "repeated": 1}));
}

#[test]
fn a_stray_share_is_left_out_even_if_it_comes_first_and_often() {
    let fleet = Fleet::new("identity:3");
    let [one, two] = [fleet.share("one", 0), fleet.share("two", 1)];
    let inboxes = [0, 1].map(|own| [&one[1 - own].repeat(5)[..], &one[own], &two[own]].concat());
    let sums = fleet.agree(&inboxes);
    assert_eq!(fleet.true_answers(&sums), [1, 1, 0]);
    assert_eq!(json(&sums[1])["rejections"], json!({"other_server": 5}));
}

#[test]
fn any_tag_survives_the_list_however_that_is_saved() {
    let fleet = Fleet::new("identity:3");
    let share = fleet.devices(PERIOD, None);
    let tags: [&[u8]; 9] =
        [b"a b", b"a%20b", b" ", b"\r\n", b"\0\xff", "\u{feff}zoë".as_bytes(), b"=1+1", b"-2", &[b'%'; 32]];
    let inbox: Vec<u8> = tags.iter().flat_map(|tag| share(tag, 0)[1].clone()).collect();
    let list =
        String::from_utf8(fleet.sum(&inbox, &in_period("")).unwrap().part("list").unwrap().to_vec()).unwrap();
    assert!(list.is_ascii() && list.lines().count() == tags.len(), "{list}");
    assert!(!list.lines().any(|line| line.starts_with(['=', '-'])), "{list}");

    let on_windows = format!("\u{feff}{}\r\n", list.replace('\n', " \r\n"));
    let as_utf16 = on_windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in
        [as_utf16, on_windows.into(), list.trim_end().replace('\n', "\r").replace(' ', "\t").into_bytes()]
    {
        assert_eq!(json(&fleet.sum(&inbox, &only(&saved)).unwrap())["reports"], tags.len());
    }
}

#[test]
fn every_change_to_a_saved_sum_is_refused() {
    let fleet = Fleet::new("identity:3");
    let report = fleet.sum(&fleet.share("one", 0)[0], &in_period("")).unwrap();
    let saved = report.saved();
    let opens = |bytes: &[u8]| ServerSum::new(&fleet.plan, &options("")).unwrap().add_sum(bytes).is_ok();
    assert!(opens(saved) && !opens(&[saved, b"\n"].concat()));
    for place in 0..saved.len() {
        let mut changed = saved.to_vec();
        changed[place] ^= 0x40;
        assert!(!opens(&changed) && !opens(&saved[..place]), "{place}");
    }
}

#[test]
fn a_sum_outlives_a_refusal_and_is_measured_once() {
    let fleet = Fleet::new("identity:3");
    let mut sum = ServerSum::new(&fleet.plan, &in_period("")).unwrap();
    sum.add_shares(&fleet.share("one", 0)[0]).unwrap();
    assert!(sum.measure(&options("--epsilon 1")).is_err(), "Gaussian noise has no pure guarantee");
    assert!(sum.measure(&options(EXACT)).is_ok());
    assert!(sum.measure(&options(EXACT)).is_err() && sum.save(&options("")).is_err());
}

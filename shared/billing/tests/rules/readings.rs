//! How `Readings` treats corrections, repeated files and files that overlap.

use proptest::prelude::*;
use wattcommons_billing::ReadingNovelty::{New, Superseded, Worse};
use wattcommons_billing::{Conflict, Readings, merge};
use wattcommons_model::Quality::{Accepted, Actual, Estimated};
use wattcommons_model::{Reading, Wh};

use crate::cases::{id, reading, seeded};

/// Offers a file as the watched folder does, and returns whether it changed anything, and how many of its
/// slots were stale.
fn offer(ledger: &mut Readings, home: &str, file: &[Option<Reading>]) -> (bool, usize) {
    let known = ledger.slots(&id(home)).cloned().unwrap_or_default();
    let judged = |slot: usize| file[slot].map(|it| known.judge(slot, it));
    let news = (0..file.len()).map(|slot| file[slot].filter(|_| judged(slot) == Some(New)));
    let news: Vec<_> = news.collect();
    ledger.apply(&id(home), &news);
    let stale = (0..file.len()).filter(|slot| matches!(judged(*slot), Some(Worse | Superseded)));
    (news.iter().any(Option::is_some), stale.count())
}

#[test]
fn what_the_last_offer_does_to_a_slot() {
    let (new, same, stale) = ((true, 0), (false, 0), (false, 1));
    let cases: [(&[_], _); 13] = [
        (&[(1.0, Actual), (1.0, Actual)], same),
        (&[(1.0, Actual), (2.0, Actual)], new),
        (&[(1.0, Actual), (2.0, Actual), (1.0, Actual)], stale),
        (&[(1.0, Actual), (2.0, Actual), (1.0, Accepted)], new),
        (&[(1.0, Actual), (2.0, Estimated)], stale),
        (&[(1.0, Estimated), (1.0, Actual)], new),
        (
            &[(1.0, Estimated), (2.0, Estimated), (1.0, Estimated)],
            stale,
        ),
        (&[(1.0, Estimated), (2.0, Actual), (1.0, Actual)], new),
        (&[(1.0, Actual), (1.0, Accepted)], new),
        (&[(1.0, Accepted), (1.0, Accepted)], same),
        (&[(1.0, Accepted), (1.0, Actual)], same),
        (&[(1.0, Accepted), (2.0, Actual)], new),
        (&[(1.0, Accepted), (2.0, Actual), (1.0, Actual)], stale),
    ];
    for (offers, outcome) in cases {
        let mut ledger = Readings::default();
        let outcomes = offers
            .iter()
            .map(|(kwh, quality)| offer(&mut ledger, "a", &[reading(*kwh, *quality)]));
        assert_eq!(
            outcomes.collect::<Vec<_>>().pop(),
            Some(outcome),
            "{offers:?}"
        );
    }
}

#[test]
fn files_that_disagree_name_the_slot_and_change_nothing() {
    let before = [None, reading(2.0, Actual)];
    let mut file = before;
    let conflict = Conflict {
        slot: 1,
        values: [Wh(1_000), Wh(2_000)],
    };
    assert_eq!(merge(&mut file, &[reading(1.0, Actual); 2]), Err(conflict));
    assert_eq!(file, before);
}

type File = Vec<Option<Reading>>;

fn file(qualities: &'static [wattcommons_model::Quality]) -> impl Strategy<Value = File> {
    let reading = (0_i64..3, prop::sample::select(qualities));
    let reading = reading.prop_map(|(wh, quality)| Reading {
        energy: Wh(wh),
        quality,
    });
    prop::collection::vec(prop::option::of(reading), 4)
}

/// Generates files that agree wherever their qualities are equal, and the same files shuffled.
fn agreeing_files() -> impl Strategy<Value = (Vec<File>, Vec<File>)> {
    prop::collection::vec(file(&[Estimated, Actual]), 1..6).prop_flat_map(|mut files| {
        for (slot, reading) in files.iter_mut().flat_map(|file| (0..).zip(file)) {
            if let Some(reading) = reading {
                reading.energy = Wh(10 * slot + reading.quality as i64);
            }
        }
        (Just(files.clone()), Just(files).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_file_changes_anything_a_second_time(files in prop::collection::vec(file(&[Estimated, Actual]), 1..8)) {
        let mut ledger = Readings::default();
        for file in &files {
            offer(&mut ledger, "a", file);
        }
        for file in &files {
            prop_assert!(!offer(&mut ledger, "a", file).0);
        }
    }

    #[test]
    fn the_order_of_files_changes_nothing((files, shuffled) in agreeing_files()) {
        let (mut one_by_one, mut merged) = (Readings::default(), vec![None; 4]);
        for (file, other) in files.iter().zip(&shuffled) {
            offer(&mut one_by_one, "a", file);
            merge(&mut merged, other).unwrap();
        }
        prop_assert_eq!(one_by_one.of(&id("a")).unwrap_or(&[None; 4]), merged);
    }

    #[test]
    fn merging_is_the_same_both_ways(a in file(&[Estimated, Actual, Accepted]), b in file(&[Estimated, Actual, Accepted])) {
        let merged = |mut a: File, b: &File| merge(&mut a, b).map(|()| a);
        prop_assert_eq!(merged(a.clone(), &b), merged(b, &a));
    }
}

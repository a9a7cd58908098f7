//! A journal whose records have left the store, against a plain list of them.

use std::fs::{self, File};

use jiff::civil::date;
use jiff::{Timestamp, ToSpan};
use wattcommons_journal::{Journal, Store, StoreError, archive};
use wattcommons_protocol::{Head, MarketEvent, MarketRecord, Signer};

/// Four days of 400 records, with one that has no date now and then.
fn records() -> Vec<MarketRecord> {
    let (mut head, signer) = (Head::default(), Signer::generate());
    let event = MarketEvent::Missed {
        household: "a".parse().unwrap(),
    };
    let day = |number: i64| (number % 333 != 0).then(|| date(2026, 6, 1) + (number / 400).days());
    (0..1_600)
        .map(|it| head.extend(Timestamp::UNIX_EPOCH, day(it), event.clone(), &signer))
        .collect()
}

#[test]
fn every_range_reads_the_same_after_a_handover_an_archive_and_its_undoing() {
    let (records, folder) = (records(), tempfile::tempdir().unwrap());
    let journal = Journal::new(Store::open(&folder.path().join("store")).unwrap());
    records
        .chunks(37)
        .for_each(|it| journal.append(it).unwrap());
    let reads_the_same = || {
        for (first, length) in (1..=1_600)
            .step_by(41)
            .flat_map(|it| [(it, 1), (it, 70), (it, 512)])
        {
            let wanted = &records[first - 1..(first - 1 + length).min(1_600)];
            let lines = journal
                .lines(first as u64, wanted.last().unwrap().number)
                .unwrap();
            assert!(
                lines.into_iter().eq(wanted.iter().map(|it| it.to_bytes())),
                "{first} {length}"
            );
        }
    };
    let (span, path) = (
        date(2026, 6, 2)..=date(2026, 6, 3),
        folder.path().join("archive/june"),
    );
    fs::create_dir(path.parent().unwrap()).unwrap();
    let (file, own) = (File::create(&path).unwrap(), Journal::new(Store::memory()));
    let pieces = archive::write((&journal, &own), span.clone(), (&file, "june")).unwrap();
    assert!(pieces.iter().map(|it| it.records()).sum::<u64>() > 650);

    for most in [470, 600] {
        journal
            .remove(&journal.removable(&span, most).unwrap())
            .unwrap();
    }
    assert!(matches!(
        journal.record(450),
        Err(StoreError::HandedOver(_))
    ));
    journal.remove(&pieces).unwrap();
    assert!(journal.removable(&span, u64::MAX).unwrap().is_empty());
    reads_the_same();

    fs::rename(&path, folder.path().join("away")).unwrap();
    assert!(matches!(
        journal.record(450),
        Err(StoreError::Archive { .. })
    ));
    for (date, last) in journal.dates().unwrap() {
        assert!(journal.first_of(date).unwrap().is_some() && journal.record(last).is_ok());
    }
    assert!(journal.read(&[None]).unwrap().all(|it| it.is_ok()));

    fs::rename(folder.path().join("away"), &path).unwrap();
    journal
        .bring_back(&journal.pieces(0, u64::MAX).unwrap())
        .unwrap();
    fs::remove_file(path).unwrap();
    reads_the_same();
}

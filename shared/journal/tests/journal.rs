//! The journal against a plain list of its records, and its export.

use std::io;

use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use wattcommons_journal::export::{self, Chunk, ExportError, ExportLines, ExportReader};
use wattcommons_journal::fork::{self, NoFork};
use wattcommons_journal::{Journal, Store, StoreError};
use wattcommons_protocol::{Head, MarketEvent, MarketRecord, Signed, Signer};

/// The date of record `number`. Each day has 40 records, and every seventh record has no date.
fn date_of(number: u64) -> Option<Date> {
    let day = date(2026, 6, 1) + (number as i64 / 40).days();
    (!number.is_multiple_of(7)).then_some(day)
}

/// Returns `count` records that follow those `before`. Each call signs with a new key.
fn chain(before: &[MarketRecord], count: usize) -> Vec<MarketRecord> {
    let (mut head, signer) = (
        before.last().map(Head::of).unwrap_or_default(),
        Signer::generate(),
    );
    let household = signer.public().as_str().parse().unwrap();
    let event = MarketEvent::Missed { household };
    let next = |_| {
        let date = date_of(head.number + 1);
        head.extend(Timestamp::UNIX_EPOCH, date, event.clone(), &signer)
    };
    before.iter().cloned().chain((0..count).map(next)).collect()
}

fn bytes<'a>(records: impl IntoIterator<Item = &'a MarketRecord>) -> Vec<Vec<u8>> {
    records.into_iter().map(Signed::to_bytes).collect()
}

fn exported(records: &[MarketRecord]) -> Vec<Vec<u8>> {
    let journal = Journal::new(Store::memory());
    journal.append(records).unwrap();
    let lines = export::lines(journal, Journal::new(Store::memory())).unwrap();
    lines.map(Result::unwrap).collect()
}

fn lines(lines: Vec<Vec<u8>>) -> ExportLines<'static> {
    Box::new(lines.into_iter().map(io::Result::Ok))
}

fn read_export(export: Vec<Vec<u8>>) -> Result<Vec<MarketRecord>, ExportError> {
    let (mut reader, mut records) = (ExportReader::new(lines(export)), Vec::new());
    while let Some(Chunk::Market(batch)) = reader.next_chunk()? {
        records.extend(batch);
    }
    Ok(records)
}

#[test]
fn every_range_and_every_day_reads_back_however_the_records_were_appended() {
    let records = chain(&[], 100);
    for batch in [1, 5, 16, 17, 100] {
        let journal = Journal::new(Store::memory());
        records
            .chunks(batch)
            .for_each(|it| journal.append(it).unwrap());
        for (first, last) in (1..=100)
            .step_by(3)
            .flat_map(|first| [(first, first), (first, 100)])
        {
            let wanted = bytes(&records[first as usize - 1..last as usize]);
            assert_eq!(journal.lines(first, last).unwrap(), wanted);
        }
        for day in [None, date_of(1), date_of(41), date_of(100)] {
            let read: Vec<_> = journal
                .read(&[day])
                .unwrap()
                .flat_map(Result::unwrap)
                .collect();
            assert_eq!(
                bytes(&read),
                bytes(records.iter().filter(|it| it.date == day))
            );
        }
        let lasts: Vec<_> = journal.dates().unwrap().iter().map(|it| it.1).collect();
        assert_eq!(lasts, [39, 79, 100]);
    }
}

#[test]
fn a_batch_that_breaks_the_chain_stores_nothing() {
    let (records, other) = (chain(&[], 6), chain(&[], 6));
    let journal = Journal::new(Store::memory());
    journal.append(&records[..3]).unwrap();
    let repeated = records[2..].to_vec();
    let with_gap = vec![records[3].clone(), records[5].clone()];
    let foreign = vec![records[3].clone(), other[4].clone()];
    for batch in [repeated, with_gap, foreign] {
        assert!(matches!(journal.append(&batch), Err(StoreError::Chain(_))));
        assert_eq!(journal.head().unwrap(), Head::of(&records[2]));
    }
    assert!(journal.holds(Head::of(&records[1])).unwrap());
    assert!(!journal.holds(Head::of(&other[1])).unwrap());
}

#[test]
fn a_folder_has_one_holder_at_a_time_and_keeps_its_records() {
    let (folder, records) = (tempfile::tempdir().unwrap(), chain(&[], 20));
    assert!(Store::open_existing(folder.path()).unwrap().is_none());
    let journal = Journal::new(Store::open(folder.path()).unwrap());
    journal.append(&records).unwrap();
    assert!(matches!(
        Store::open(folder.path()),
        Err(StoreError::Locked(_))
    ));
    drop(journal);
    let journal = Journal::<MarketEvent>::new(Store::open(folder.path()).unwrap());
    assert_eq!(journal.lines(1, 20).unwrap(), bytes(&records));
}

#[test]
fn an_export_reads_back_only_when_it_is_whole_and_in_order() {
    let records = chain(&[], 5);
    let whole = exported(&records);
    assert_eq!(bytes(&read_export(whole.clone()).unwrap()), bytes(&records));
    for at in 0..whole.len() {
        let (mut dropped, mut repeated, mut swapped) =
            (whole.clone(), whole.clone(), whole.clone());
        repeated.insert(at, dropped.remove(at));
        swapped.swap(at, (at + 1) % whole.len());
        for damaged in [dropped, repeated, swapped] {
            assert!(read_export(damaged).is_err(), "line {at}");
        }
    }
    assert!(matches!(
        read_export(whole[..5].to_vec()),
        Err(ExportError::Cut(_))
    ));
}

#[test]
fn a_fork_is_told_from_a_longer_copy_and_from_another_journal() {
    let common = chain(&[], 3);
    let (kept, other) = (chain(&common, 2), chain(&common, 4));
    let compare = |other: &[MarketRecord]| {
        fork::abandoned(lines(exported(&kept)), lines(exported(other))).unwrap()
    };
    let branch = compare(&other).unwrap();
    assert_eq!((branch.after, branch.head), (3, Head::of(&other[6])));
    assert_eq!(compare(&common), Err(NoFork::OneHistory));
    assert_eq!(compare(&chain(&[], 5)), Err(NoFork::Unrelated));
}

#[test]
fn a_store_whose_creation_was_cut_short_opens_empty() {
    let folder = tempfile::tempdir().unwrap();
    let unfinished = "segment_size: 524288\nuse_compression: false\nversion: 0.34\n";
    std::fs::write(folder.path().join("conf"), unfinished).unwrap();
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(store.get::<u8>("any").unwrap(), None);
}

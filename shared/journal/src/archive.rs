//! Lets old days' market records leave the store. An archive is an excerpt of the export, gzipped in
//! pieces. The store notes where each piece lies, so the journal still reads as a whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write as _};
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_protocol::{Event, Hash, MarketEvent, SettlementEvent};

use crate::export::{ArchiveHeading, EndLine, ExcerptRuns, Heading};
use crate::{BATCH, BLOCK, Journal, StoreError, Write, batches};

/// Records that have left a store. A piece is made of whole blocks, and never crosses a multiple of
/// `BATCH`, so a reader knows which keys to look at.
#[derive(Clone, Serialize, Deserialize)]
pub struct Piece {
    first: u64,
    last: u64,
    /// Where the records lie, or `None` if this store has left them to another.
    place: Option<Place>,
}

/// One gzip member of an archive.
#[derive(Clone, Serialize, Deserialize)]
struct Place {
    file: String,
    offset: u64,
    length: usize,
    hash: Hash,
    /// The number of the member's first record.
    start: u64,
}

impl Piece {
    pub fn records(&self) -> u64 {
        self.last + 1 - self.first
    }

    pub fn last(&self) -> u64 {
        self.last
    }

    pub fn is_in(&self, file: &str) -> bool {
        self.place.as_ref().is_some_and(|it| it.file == file)
    }
}

/// Writes the archive of the days in `span`, and returns the pieces that may leave once it is kept
/// under the name `file`.
pub fn write(
    (market, settlement): (&Journal<MarketEvent>, &Journal<SettlementEvent>),
    span: RangeInclusive<Date>,
    (out, file): (&File, &str),
) -> Result<Vec<Piece>, StoreError> {
    let (runs, mut out) = (
        ExcerptRuns::of(market, settlement, &span)?,
        BufWriter::new(out),
    );
    let failed = |cause| StoreError::Io {
        name: file.to_owned(),
        cause,
    };
    let mut written = 0;
    let mut put = |lines: Vec<Vec<u8>>, start: u64| {
        let mut packer = GzEncoder::new(Vec::new(), Compression::default());
        packer.write_all(&lines.join(&b'\n'))?;
        packer.write_all(b"\n")?;
        let (packed, offset) = (packer.finish()?, written);
        out.write_all(&packed)?;
        written += packed.len() as u64;
        io::Result::Ok(Place {
            file: file.to_owned(),
            offset,
            length: packed.len(),
            hash: Hash::of(&packed),
            start,
        })
    };
    let archive = ArchiveHeading {
        from: *span.start(),
        to: *span.end(),
    };
    put(vec![line(&Heading { archive })], 0).map_err(failed)?;
    let (leaving, mut pieces) = (market.removable(&span, u64::MAX)?, Vec::new());
    for (first, last) in batches(runs.market) {
        let place = put(market.lines(first, last)?, first).map_err(failed)?;
        let within = leaving
            .iter()
            .filter(|it| first <= it.first && it.last <= last);
        pieces.extend(within.map(|it| Piece {
            place: Some(place.clone()),
            ..*it
        }));
    }
    for (first, last) in batches(runs.settlement) {
        put(settlement.lines(first, last)?, first).map_err(failed)?;
    }
    put(vec![line(&EndLine { end: runs.end })], 0).map_err(failed)?;
    out.flush().map_err(failed)?;
    Ok(pieces)
}

impl<E: Event> Journal<E> {
    /// Returns the pieces of the days in `span` that are still in the store and could leave it, up to
    /// record `most`. Each day's first and last records stay, because lists of days read them.
    pub fn removable(
        &self,
        span: &RangeInclusive<Date>,
        most: u64,
    ) -> Result<Vec<Piece>, StoreError> {
        let is_within = |(date, _): &(Date, u64)| span.contains(date);
        let (mut days, mut traded) = (self.dates()?, self.trade_dates()?);
        days.retain(is_within);
        traded.retain(is_within);
        let mut staying = Vec::from_iter(days.iter().chain(&traded).map(|(_, last)| last / BLOCK));
        for (date, _) in &days {
            staying.extend(
                self.runs(&[Some(*date)], &[])?
                    .first()
                    .map(|(first, _)| first / BLOCK),
            );
        }
        staying.sort_unstable();
        let gone = self.pieces(0, u64::MAX)?;
        let is_free = |block: &u64| {
            let next = gone.get(gone.partition_point(|it| it.last < block * BLOCK));
            staying.binary_search(block).is_err() && next.is_none_or(|it| it.first > block * BLOCK)
        };
        let runs = self.runs(
            &Vec::from_iter(days.iter().map(|(date, _)| Some(*date))),
            &Vec::from_iter(traded.iter().map(|(date, _)| *date)),
        )?;
        let blocks = runs
            .into_iter()
            .flat_map(|(first, last)| first.div_ceil(BLOCK)..(last.min(most) + 1) / BLOCK);
        let starts = Vec::from_iter(blocks.filter(is_free).map(|it| it * BLOCK));
        let joined = starts.chunk_by(|a, b| a + BLOCK == *b && b % BATCH != 0);
        Ok(Vec::from_iter(joined.map(|it| Piece {
            first: it[0],
            last: it[it.len() - 1] + BLOCK - 1,
            place: None,
        })))
    }

    /// Notes where the pieces lie, and then removes their records from the store.
    pub fn remove(&self, pieces: &[Piece]) -> Result<(), StoreError> {
        let notes = pieces
            .iter()
            .map(|it| Write::json(Self::piece_key(it.first), it));
        self.store.commit(notes.collect())?;
        // sled keeps every version of every page until a batch ends, so a whole month must not be one batch.
        pieces.iter().try_for_each(|it| {
            // An operator may have noted smaller pieces of the same records as left to settlement.
            let inner_notes = Self::piece_key(it.first + 1)..Self::piece_key(it.last + 1);
            let [records, blocks] = Self::keys_of(it);
            self.store.remove(vec![records, blocks, inner_notes])
        })
    }

    /// Fails unless each piece can be read from its archive, unchanged.
    pub fn check_archived(&self, pieces: &[Piece]) -> Result<(), StoreError> {
        pieces.iter().try_for_each(|it| self.archived(it).map(drop))
    }

    /// Brings the pieces' records back into the store.
    pub fn bring_back(&self, pieces: &[Piece]) -> Result<(), StoreError> {
        for piece in pieces.iter().rev() {
            let (lines, after) = (self.archived(piece)?, piece.last + 1);
            // Readers take a store's records of version 1 before its blocks, so no block may stand among them.
            let next = self
                .store
                .range(&Self::record_key(after), &Self::record_key(after + 1))?;
            let writes = match next.is_empty() {
                true => {
                    let blocks = (piece.first..)
                        .step_by(BLOCK as usize)
                        .zip(lines.chunks(BLOCK as usize));
                    blocks
                        .map(|(start, it)| Self::block(start, it.iter().cloned()))
                        .collect()
                }
                false => (piece.first..)
                    .zip(lines)
                    .map(|(number, it)| Write(Self::record_key(number), it))
                    .collect(),
            };
            // A removal that was cut short may have left blocks with other borders.
            self.store.remove(Self::keys_of(piece).into())?;
            self.store.commit(writes)?;
            self.store.remove(vec![
                Self::piece_key(piece.first)..Self::piece_key(piece.first + 1),
            ])?;
        }
        Ok(())
    }

    /// Returns the pieces that hold any record from `first` up to, but not including, `end`.
    pub fn pieces(&self, first: u64, end: u64) -> Result<Vec<Piece>, StoreError> {
        let keys = Self::piece_key(first / BATCH * BATCH)..Self::piece_key(end);
        let mut pieces: Vec<Piece> = self.store.list_between(keys)?;
        pieces.retain(|it| it.last >= first);
        Ok(pieces)
    }

    /// Reads the records from `first` up to, but not including, `end`, of which some have left the store.
    pub(crate) fn spliced(&self, first: u64, end: u64) -> Result<Vec<Vec<u8>>, StoreError> {
        let (mut lines, mut next) = (Vec::new(), first);
        for piece in self.pieces(first, end)? {
            if piece.last < next {
                continue;
            }
            let from = next.max(piece.first);
            lines.extend(self.stored(next, from)?);
            next = end.min(piece.last + 1);
            let archived = self
                .archived(&piece)?
                .into_iter()
                .skip((from - piece.first) as usize);
            lines.extend(archived.take((next - from) as usize));
        }
        lines.extend(self.stored(next, end)?);
        Ok(lines)
    }

    fn archived(&self, piece: &Piece) -> Result<Vec<Vec<u8>>, StoreError> {
        let Some((place, folder)) = piece.place.as_ref().zip(self.store.archives()) else {
            return Err(StoreError::HandedOver(piece.first));
        };
        let path = folder.join(&place.file);
        let attempt = || {
            let (mut packed, mut text) = (vec![0; place.length], Vec::new());
            fs::File::open(&path)?.read_exact_at(&mut packed, place.offset)?;
            if Hash::of(&packed) != place.hash {
                return Err(io::Error::other("it has been changed"));
            }
            GzDecoder::new(&packed[..]).read_to_end(&mut text)?;
            let lines = text
                .split(|byte| *byte == b'\n')
                .skip((piece.first - place.start) as usize);
            Ok(lines
                .take(piece.records() as usize)
                .map(<[u8]>::to_vec)
                .collect())
        };
        attempt().map_err(|cause| StoreError::Archive {
            file: path.display().to_string(),
            cause,
        })
    }

    fn keys_of(piece: &Piece) -> [std::ops::Range<String>; 2] {
        [Self::record_key, Self::block_key].map(|key| key(piece.first)..key(piece.last + 1))
    }

    fn piece_key(first: u64) -> String {
        Self::key(&format!("piece/{first:020}"))
    }
}

fn line(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("a heading and an end line are plain data")
}

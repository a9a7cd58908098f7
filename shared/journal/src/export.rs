//! The long-term format: JSON Lines of the market records, the settlement records, and an end line.

use std::io::{self, BufRead, BufReader, Read};
use std::iter;
use std::ops::RangeInclusive;

use encoding_rs_io::DecodeReaderBytesBuilder;
use jiff::civil::Date;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use wattcommons_protocol::{Event, Head, MarketEvent, Record, SettlementEvent, Signed};

use crate::{BATCH, BLOCK, Batch, Journal, StoreError, batches};

/// The longest line that is read. It is longer than a record of the largest community's bills.
const LONGEST_LINE_BYTES: u64 = 16 << 20;

pub type ExportLines<'a> = Box<dyn Iterator<Item = io::Result<Vec<u8>>> + Send + 'a>;

/// Reads an export in batches, and checks the links of both chains.
/// Signatures are the reader's to check, because the records themselves say whose they must be.
pub struct ExportReader<'a> {
    lines: iter::Peekable<iter::Zip<std::ops::RangeFrom<u64>, ExportLines<'a>>>,
    heads: Heads,
    ended: bool,
    /// Whether records may be left out, as in an excerpt.
    allows_gaps: bool,
    archived: Option<RangeInclusive<Date>>,
    /// An error that is held back until the records before it are delivered. A changed record
    /// breaks the next record's link, so the caller must first get the chance to name the changed
    /// one by its bad signature.
    held: Option<ExportError>,
}

pub enum Chunk {
    Market(Batch<MarketEvent>),
    Settlement(Batch<SettlementEvent>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Heads {
    pub market: Head,
    pub settlement: Head,
}

#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("line {line}: {problem}")]
    Broken { line: u64, problem: String },
    #[error("it stops after market record {} and settlement record {}, with no end line: it was cut short", .0.market.number, .0.settlement.number)]
    Cut(Heads),
}

/// The last line of an export, which shows that the copy is whole. It is not signed, so only a
/// party's receipt can show that a journal was shortened on purpose.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EndLine {
    pub end: Heads,
}

/// The first line of an archive, which says that only these days' records are there.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Heading {
    pub archive: ArchiveHeading,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ArchiveHeading {
    pub from: Date,
    pub to: Date,
}

/// The runs of records that an excerpt holds, and the heads that it ends with.
pub(crate) struct ExcerptRuns {
    pub market: Vec<(u64, u64)>,
    pub settlement: Vec<(u64, u64)>,
    pub end: Heads,
}

/// The lines of an export of these journals as they stand now.
pub fn lines(
    market: Journal<MarketEvent>,
    settlement: Journal<SettlementEvent>,
) -> Result<ExportLines<'static>, StoreError> {
    let end = Heads::of(&market, &settlement)?;
    let [all, own] = [end.market, end.settlement].map(|head| vec![(1, head.number)]);
    Ok(framed(stored(market, all), stored(settlement, own), end))
}

/// Like [`lines`] for an operator's journal, with the records that it has left to settlement taken from `copy`, an
/// export of settlement's. It fails at the first record that does not continue the chain.
pub fn filled(
    market: Journal<MarketEvent>,
    settlement: Journal<SettlementEvent>,
    mut copy: ExportLines<'static>,
) -> Result<ExportLines<'static>, StoreError> {
    let (end, mut head) = (Heads::of(&market, &settlement)?, Head::default());
    let mut fill = move |block: u64| -> io::Result<Vec<Vec<u8>>> {
        let (first, last) = (
            (block * BLOCK).max(1),
            end.market.number.min((block + 1) * BLOCK - 1),
        );
        let theirs = copy
            .by_ref()
            .filter(|it| !it.as_deref().is_ok_and(is_blank));
        let theirs = Vec::from_iter(theirs.take((last + 1 - first) as usize));
        let lines = match market.lines(first, last) {
            Err(StoreError::HandedOver(_)) => theirs.into_iter().collect(),
            own => own.map_err(io::Error::other),
        }?;
        let mut records = lines
            .iter()
            .map_while(|it| Signed::<Record<MarketEvent>>::parse(it).ok());
        let is_linked = records.all(|it| head.follow(&it).is_ok());
        match is_linked && head.number == last {
            true => Ok(lines),
            false => Err(io::Error::other(format!(
                "the file to fill from does not fit this journal at market record {}: give a whole, recent export or backup of its settlement",
                head.number + 1
            ))),
        }
    };
    let blocks = (0..=end.market.number / BLOCK).flat_map(move |block| each(fill(block)));
    let own = stored(settlement, vec![(1, end.settlement.number)]);
    Ok(framed(Box::new(blocks), own, end))
}

/// Like [`lines`], but only with the records that the days in `span` need: those with no date, the
/// days' own, and those of any day that was negotiated while they were traded on.
pub fn excerpt(
    market: Journal<MarketEvent>,
    settlement: Journal<SettlementEvent>,
    span: RangeInclusive<Date>,
) -> Result<ExportLines<'static>, StoreError> {
    let runs = ExcerptRuns::of(&market, &settlement, &span)?;
    Ok(framed(
        stored(market, runs.market),
        stored(settlement, runs.settlement),
        runs.end,
    ))
}

impl ExcerptRuns {
    pub fn of(
        market: &Journal<MarketEvent>,
        settlement: &Journal<SettlementEvent>,
        span: &RangeInclusive<Date>,
    ) -> Result<Self, StoreError> {
        let end = Heads::of(market, settlement)?;
        let within = |dates: Vec<(Date, u64)>| -> Vec<Date> {
            dates
                .into_iter()
                .map(|(date, _)| date)
                .filter(|date| span.contains(date))
                .collect()
        };
        let lanes = |dates: &[Date]| -> Vec<Option<Date>> {
            dates.iter().copied().map(Some).chain([None]).collect()
        };
        let (all, mut dates) = (market.dates()?, within(market.dates()?));
        let own = market.runs(&lanes(&dates)[..dates.len()], &dates)?;
        if let Some(((first, _), (_, last))) = own.first().zip(own.last()) {
            let mut later: Vec<_> = all.into_iter().filter(|(_, end)| end > first).collect();
            later.sort_unstable_by_key(|(_, end)| *end);
            // One more day is kept: the first that ends after the last wanted record may have been
            // opened before that record.
            later.truncate(later.partition_point(|(_, end)| end < last) + 1);
            dates = later.into_iter().map(|(date, _)| date).collect();
        }
        let up_to = |runs: Vec<(u64, u64)>, head: Head| -> Vec<(u64, u64)> {
            runs.into_iter()
                .map(|(first, last)| (first, last.min(head.number)))
                .collect()
        };
        let wanted = up_to(market.runs(&lanes(&dates), &dates)?, end.market);
        let billed = lanes(&within(settlement.dates()?));
        let mut billed = [settlement.runs(&billed, &[])?, settlement.ledger_runs()?].concat();
        billed.sort_unstable();
        Ok(Self {
            market: wanted,
            settlement: up_to(billed, end.settlement),
            end,
        })
    }
}

fn framed(
    market: ExportLines<'static>,
    settlement: ExportLines<'static>,
    end: Heads,
) -> ExportLines<'static> {
    let end_line = serde_json::to_vec(&EndLine { end }).map_err(io::Error::other);
    Box::new(market.chain(settlement).chain([end_line]))
}

impl Heads {
    /// Returns the heads that an end line states, unchecked. `None` for any other line.
    pub fn stated_in(line: &[u8]) -> Option<Self> {
        serde_json::from_slice::<EndLine>(line)
            .ok()
            .map(|it| it.end)
    }

    pub fn of(
        market: &Journal<MarketEvent>,
        settlement: &Journal<SettlementEvent>,
    ) -> Result<Self, StoreError> {
        // Settlement's head is read first, so that every market record that its bills refer to is
        // within the market's head.
        let settlement = settlement.head()?;
        Ok(Self {
            market: market.head()?,
            settlement,
        })
    }
}

/// Splits a file into lines. It also reads a file that a shell or an editor has saved as UTF-16 or
/// with other line ends.
pub fn split<'a>(file: impl Read + Send + 'a) -> ExportLines<'a> {
    let mut text = BufReader::with_capacity(
        1 << 16,
        DecodeReaderBytesBuilder::new().strip_bom(true).build(file),
    );
    Box::new(iter::from_fn(move || {
        let mut line = Vec::new();
        match text
            .by_ref()
            .take(LONGEST_LINE_BYTES)
            .read_until(b'\n', &mut line)
        {
            Ok(0) => None,
            Ok(length) if length as u64 == LONGEST_LINE_BYTES => Some(Err(io::Error::other(
                "a line is over 16 MiB, so this is not a journal export",
            ))),
            result => Some(result.map(|_| line)),
        }
    }))
}

impl<'a> ExportReader<'a> {
    /// Creates a reader of a whole export, or of an archive.
    pub fn new(lines: ExportLines<'a>) -> Self {
        let mut lines = (1..).zip(lines).peekable();
        let first = lines.peek().and_then(|(_, it)| it.as_ref().ok());
        let heading = first.and_then(|it| serde_json::from_slice::<Heading>(it).ok());
        let heading =
            heading.filter(|it| it.archive.from.first_of_month() == it.archive.to.first_of_month());
        lines.next_if(|_| heading.is_some());
        Self {
            lines,
            heads: Heads::default(),
            ended: false,
            allows_gaps: heading.is_some(),
            archived: heading.map(|it| it.archive.from..=it.archive.to),
            held: None,
        }
    }

    /// Creates a reader that also accepts an [`excerpt`], whose links can be checked only within
    /// each unbroken run of records.
    pub fn allowing_gaps(lines: ExportLines<'a>) -> Self {
        Self {
            allows_gaps: true,
            ..Self::new(lines)
        }
    }

    pub fn heads(&self) -> Heads {
        self.heads
    }

    pub fn allows_gaps(&self) -> bool {
        self.allows_gaps
    }

    /// The days of an archive, or `None` if the file is no archive.
    pub fn archived(&self) -> Option<RangeInclusive<Date>> {
        self.archived.clone()
    }

    /// Returns the next batch of records from one journal, or `None` after a valid end line.
    pub fn next_chunk(&mut self) -> Result<Option<Chunk>, ExportError> {
        if let Some(error) = self.held.take() {
            return Err(error);
        }
        let Some((line, first)) = self.next_line()? else {
            return if self.ended {
                Ok(None)
            } else {
                Err(ExportError::Cut(self.heads))
            };
        };
        let broken = |problem: &str| {
            Err(ExportError::Broken {
                line,
                problem: problem.to_owned(),
            })
        };
        if self.ended {
            return broken("a record is out of order: it comes after the end line");
        }
        let kind = ExportLineKind::of(&first);
        let mut lines = vec![(line, first)];
        while kind != ExportLineKind::End && (lines.len() as u64) < BATCH {
            let next = self.lines.next_if(|(_, next)| {
                next.as_ref()
                    .is_ok_and(|next| !is_blank(next) && ExportLineKind::of(next) == kind)
            });
            let Some((line, next)) = next else { break };
            lines.push((line, next?));
        }
        match kind {
            ExportLineKind::Market if self.heads.settlement.number > 0 => broken(&format!(
                "market record {} is out of order: it comes after a settlement record",
                self.heads.market.number + 1
            )),
            ExportLineKind::Market => Ok(Some(Chunk::Market(follow(
                &mut self.heads.market,
                &lines,
                self.allows_gaps,
                &mut self.held,
            )))),
            ExportLineKind::Settlement => Ok(Some(Chunk::Settlement(follow(
                &mut self.heads.settlement,
                &lines,
                self.allows_gaps,
                &mut self.held,
            )))),
            ExportLineKind::End => {
                self.check_end(&lines[0].1)
                    .map_err(|problem| ExportError::Broken { line, problem })?;
                self.ended = true;
                self.next_chunk()
            }
        }
    }

    fn next_line(&mut self) -> io::Result<Option<(u64, Vec<u8>)>> {
        let next = self
            .lines
            .find(|(_, line)| !line.as_ref().is_ok_and(|line| is_blank(line)));
        next.map(|(number, line)| Ok((number, line?))).transpose()
    }

    fn check_end(&mut self, line: &[u8]) -> Result<(), String> {
        let EndLine { end } = serde_json::from_slice(line)
            .map_err(|cause| format!("the end line was changed: {cause}"))?;
        for (journal, stated, found) in [
            ("market", end.market, self.heads.market),
            ("settlement", end.settlement, self.heads.settlement),
        ] {
            if stated.number > found.number && self.allows_gaps {
                continue;
            } else if stated.number > found.number {
                return Err(format!(
                    "{journal} record {} is missing or out of order: the end line counts {}",
                    found.number + 1,
                    stated.number
                ));
            } else if stated != found {
                return Err(format!(
                    "{journal} record {} is not the one that the end line names: one of them was changed",
                    found.number
                ));
            }
        }
        self.heads = end;
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ExportLineKind {
    Market,
    Settlement,
    End,
}

impl ExportLineKind {
    /// Tells from a line's first bytes which parser it needs. A record names its journal among its
    /// first fields, and the parser checks the rest.
    fn of(line: &[u8]) -> Self {
        let start = String::from_utf8_lossy(&line[..line.len().min(64)]);
        if start.trim_start().starts_with("{\"end\"") {
            Self::End
        } else if start.contains("\"settlement\"") {
            Self::Settlement
        } else {
            Self::Market
        }
    }
}

fn is_blank(line: &[u8]) -> bool {
    line.trim_ascii().is_empty()
}

fn follow<E: Event>(
    head: &mut Head,
    lines: &[(u64, Vec<u8>)],
    allows_gaps: bool,
    held: &mut Option<ExportError>,
) -> Batch<E> {
    let parsed: Vec<_> = lines
        .par_iter()
        .map(|(line, bytes)| (*line, Signed::<Record<E>>::parse(bytes)))
        .collect();
    let mut records = Vec::with_capacity(parsed.len());
    for (line, record) in parsed {
        if let Ok(record) = &record
            && allows_gaps
            && record.number > head.number + 1
        {
            let (number, hash) = (record.number - 1, record.parent);
            *head = Head { number, hash };
        }
        let linked = match record {
            Ok(record) => head
                .follow(&record)
                .map(|()| record)
                .map_err(|broken| broken.to_string()),
            Err(cause) => Err(format!(
                "{} record {} cannot be read: {cause}",
                E::JOURNAL,
                head.number + 1
            )),
        };
        match linked {
            Ok(record) => records.push(record),
            Err(problem) => {
                *held = Some(ExportError::Broken { line, problem });
                break;
            }
        }
    }
    records
}

fn stored<E: Event>(journal: Journal<E>, runs: Vec<(u64, u64)>) -> ExportLines<'static> {
    let read = move |(first, last)| journal.lines(first, last).map_err(io::Error::other);
    Box::new(batches(runs).map(read).flat_map(each))
}

fn each(lines: io::Result<Vec<Vec<u8>>>) -> Vec<io::Result<Vec<u8>>> {
    match lines {
        Ok(lines) => lines.into_iter().map(Ok).collect(),
        Err(error) => vec![Err(error)],
    }
}

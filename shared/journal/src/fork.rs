//! Compares and joins two exports whose market journals have forked: they share their first
//! records, and then differ.

use std::io::Write;

use wattcommons_protocol::{AbandonedBranch, Hash, Head, MarketRecord};

use crate::export::{Chunk, EndLine, ExportError, ExportLines, ExportReader, Heads};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoFork {
    #[error("it is the export of another journal, which shares no record with this one")]
    Unrelated,
    #[error(
        "the two do not part ways: one only goes on where the other ends. Restore the longer one alone"
    )]
    OneHistory,
}

/// Returns the branch of `other` that starts where it differs from `kept`, or the reason why the
/// two are not a fork.
pub fn abandoned(
    kept: ExportLines<'_>,
    other: ExportLines<'_>,
) -> Result<Result<AbandonedBranch, NoFork>, ExportError> {
    let mut hashes: Vec<Hash> = Vec::new();
    each_market_record(kept, |record| hashes.push(record.hash()))?;
    let (mut after, mut last) = (0, None);
    each_market_record(other, |record| {
        after += u64::from(hashes.get(record.number as usize - 1) == Some(&record.hash()));
        last = Some((Head::of(record), record.at));
    })?;
    Ok(match last {
        Some((head, at)) if 0 < after && after < head.number.min(hashes.len() as u64) => {
            Ok(AbandonedBranch { after, head, at })
        }
        _ if after == 0 => Err(NoFork::Unrelated),
        _ => Err(NoFork::OneHistory),
    })
}

/// Writes an export with the market records of one export, and the settlement records of another.
pub fn join(
    market: ExportLines<'_>,
    settlement: ExportLines<'_>,
    out: &mut impl Write,
) -> Result<(), ExportError> {
    let mut line = |bytes: Vec<u8>| out.write_all(&bytes).and_then(|()| out.write_all(b"\n"));
    let (mut market, mut settlement) = (ExportReader::new(market), ExportReader::new(settlement));
    while let Some(Chunk::Market(records)) = market.next_chunk()? {
        records
            .iter()
            .try_for_each(|record| line(record.to_bytes()))?;
    }
    while let Some(chunk) = settlement.next_chunk()? {
        if let Chunk::Settlement(records) = chunk {
            records
                .iter()
                .try_for_each(|record| line(record.to_bytes()))?;
        }
    }
    let end = Heads {
        market: market.heads().market,
        settlement: settlement.heads().settlement,
    };
    Ok(line(
        serde_json::to_vec(&EndLine { end }).expect("heads are plain data"),
    )?)
}

fn each_market_record(
    lines: ExportLines<'_>,
    mut visit: impl FnMut(&MarketRecord),
) -> Result<(), ExportError> {
    let mut reader = ExportReader::new(lines);
    while let Some(Chunk::Market(records)) = reader.next_chunk()? {
        records.iter().for_each(&mut visit);
    }
    Ok(())
}

//! The folder in which a supplier keeps its awards. For each day that it won, `DATE.csv` says what
//! to deliver, and `DATE.jsonl` holds the operator's signed offer and outcome. `DATE.offer` holds
//! an accepted award whose tender's outcome is not known yet.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jiff::civil::Date;
use tempfile::NamedTempFile;
use wattcommons_protocol::{
    Signed, TenderQuestion, TradeAsk, TradeNotice, TradeQuestion, TradeTerms,
};

pub struct AwardFolder(PathBuf);

impl AwardFolder {
    pub fn open(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self(folder.to_owned()))
    }

    /// The awards that were accepted, and whose tender's outcome is not known.
    pub(crate) fn offers(&self) -> Result<Vec<Signed<TradeNotice>>> {
        let mut offers = Vec::new();
        for entry in fs::read_dir(&self.0)? {
            let path = entry?.path();
            if path.extension().is_some_and(|it| it == "offer") {
                let offer = Signed::parse(&fs::read(&path)?);
                offers.push(
                    offer
                        .with_context(|| format!("{} is damaged: move it away", path.display()))?,
                );
            }
        }
        Ok(offers)
    }

    /// Stores an offered award before the supplier accepts it, unless a later offer for the same
    /// day is stored already.
    pub(crate) fn offer(&self, notice: &Signed<TradeNotice>) -> Result<()> {
        let is_later = |known: &Signed<TradeNotice>| {
            known.date == notice.date && known.head.number > notice.head.number
        };
        if self.offers()?.iter().any(is_later) {
            return Ok(());
        }
        self.write(notice.date, "offer", &notice.to_bytes())
    }

    /// Handles a tender's outcome: writes the day's award files if the supplier `won` with the
    /// stored offer, and deletes that offer in any case.
    pub(crate) fn close(&self, outcome: &Signed<TradeNotice>, won: bool) -> Result<()> {
        let (date, mut offers) = (outcome.date, self.offers()?.into_iter());
        let Some(offer) = offers.find(|it| (it.date, it.trade) == (date, outcome.trade)) else {
            return Ok(());
        };
        if let Some(table) = table(&offer).filter(|_| won && offer.turn == outcome.turn) {
            let receipts = [offer.to_bytes(), outcome.to_bytes(), Vec::new()];
            self.write(date, "jsonl", &receipts.join(&b'\n'))?;
            self.write(date, "csv", table.as_bytes())?;
        }
        Ok(fs::remove_file(self.file(date, "offer"))?)
    }

    fn file(&self, date: Date, kind: &str) -> PathBuf {
        self.0.join(format!("{date}.{kind}"))
    }

    fn write(&self, date: Date, kind: &str, bytes: &[u8]) -> Result<()> {
        let path = self.file(date, kind);
        let attempt = || -> io::Result<()> {
            let mut file = NamedTempFile::new_in(&self.0)?;
            file.write_all(bytes)?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            File::open(&self.0)?.sync_all()
        };
        attempt().with_context(|| format!("cannot write {}", path.display()))
    }
}

fn table(offer: &TradeNotice) -> Option<String> {
    let (TradeAsk::Question { question, .. }, TradeTerms::Tender(terms)) =
        (&offer.ask, offer.terms()?)
    else {
        return None;
    };
    let TradeQuestion::Tender(TenderQuestion::Award { prices, sales }) = &**question else {
        return None;
    };
    let mut table = String::from("timestamp,kwh,price_per_kwh\n");
    for (slot, (price, sold)) in prices.iter().zip(sales).enumerate() {
        writeln!(
            table,
            "{},{sold},{:.6}",
            terms.day.stamp(slot),
            price.to_f64()
        )
        .ok()?;
    }
    Some(table)
}

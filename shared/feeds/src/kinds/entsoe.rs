//! The day-ahead prices of ENTSO-E's transparency platform.

use std::ops::Range;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use wattcommons_model::Invalid;

use super::{price_file, price_samples};
use crate::client::{Client, RateLimit, Reply};
use crate::error::FeedError;
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::options::FeedOptions;
use crate::samples::Measure;

pub(super) const KIND: FeedKind = FeedKind {
    name: "entsoe",
    keys: &["area"],
    terms: "Prices from the ENTSO-E Transparency Platform. They may not be republished freely.",
    key: KeyUse::Required("securityToken"),
    limit: RateLimit {
        ban: SignedDuration::from_mins(10),
        ..RateLimit::each_minute(400)
    },
    most_days: 183,
    read,
};

const ORIGIN: &str = "https://web-api.tp.entsoe.eu";
/// The number of documents on a full page. Each is one `TimeSeries`.
const PAGE: usize = 100;
const MOST_PAGES: usize = 20;
const OPENS: &str = "<TimeSeries>";
const CLOSES: &str = "</TimeSeries>";

#[derive(Debug)]
struct Entsoe {
    /// The bidding zone's Energy Identification Code.
    area: String,
}

fn read(options: &FeedOptions) -> Result<Arc<dyn Source>, Invalid> {
    const AUSTRIA: &str = "10YAT-APG------L";
    let area = options.code("area", AUSTRIA)?.to_uppercase();
    Invalid::unless(area.len() == AUSTRIA.len(), "area", || {
        format!("must be the bidding zone's EIC code of 16 characters, such as {AUSTRIA:?}")
    })?;
    Ok(Arc::new(Entsoe { area }))
}

impl Source for Entsoe {
    fn label(&self) -> String {
        self.area.clone()
    }

    fn measure(&self) -> Measure {
        Measure::euros()
    }

    /// The pages are joined into one document before it is read, because the choice between a
    /// day's auctions needs all of them.
    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        let [start, end] = [span.start, span.end].map(|it| it.strftime("%Y%m%d%H%M").to_string());
        let (area, mut joined) = (&self.area, String::new());
        for offset in (0..MOST_PAGES).map(|page| page * PAGE) {
            let path = format!(
                "/api?documentType=A44&in_Domain={area}&out_Domain={area}&periodStart={start}&periodEnd={end}&offset={offset}"
            );
            let reply = client.get(ORIGIN, &path)?;
            let page = match documents(&reply) {
                Err(FeedError::Unpublished(_)) if offset > 0 => "",
                page => page?,
            };
            joined += page;
            if page.matches(OPENS).count() < PAGE {
                let xml = format!(
                    "<?xml version=\"1.0\"?><Publication_MarketDocument>{joined}</Publication_MarketDocument>"
                );
                return Ok(price_samples(&price_file(&xml, Some(area), "EUR")?)?.into());
            }
        }
        Err(FeedError::nonsense("its pages do not end"))
    }
}

/// Returns the `TimeSeries` elements of a reply.
fn documents(reply: &Reply) -> Result<&str, FeedError> {
    // An acknowledgement tells of an error, and may come with any status.
    if reply.body.contains("<Acknowledgement_MarketDocument") {
        let reason = reply.body.split_once("<text>");
        let reason = reason.and_then(|(_, rest)| rest.split_once("</text>"));
        return Err(match reason.unwrap_or_default().0 {
            reason if reason.contains("No matching data found") => FeedError::empty(),
            reason => reply.refusal(reason),
        });
    }
    let text = reply.text()?;
    if !text.ends_with("</Publication_MarketDocument>") {
        return Err(FeedError::nonsense("it is not a whole document of prices"));
    }
    let ends = text.find(OPENS).zip(text.rfind(CLOSES));
    ends.and_then(|(first, last)| text.get(first..last + CLOSES.len()))
        .ok_or_else(FeedError::empty)
}

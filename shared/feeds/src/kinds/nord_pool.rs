//! The day-ahead prices of Nord Pool's data portal, which gives one auction's day a request.

use std::ops::Range;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{json, price_file, price_samples};
use crate::client::{Client, RateLimit};
use crate::error::FeedError;
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::samples::{Measure, Sample, auction_date, last_second};

pub(super) const KIND: FeedKind = FeedKind {
    name: "nord-pool",
    keys: &["area", "currency"],
    terms: "Prices from Nord Pool, with no stated licence. Ask before you republish them.",
    key: KeyUse::Never,
    limit: RateLimit::each_minute(60),
    most_days: 1,
    read: |options| {
        let currencies = ["EUR", "DKK", "NOK", "PLN", "SEK"];
        Ok(Arc::new(NordPool {
            area: options.code("area", "NL")?.to_uppercase(),
            currency: options.choice("currency", &currencies, Some("EUR"))?,
        }))
    },
};

#[derive(Debug)]
struct NordPool {
    area: String,
    currency: &'static str,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuctionDay {
    multi_area_entries: Vec<IgnoredAny>,
    #[serde(default)]
    area_states: Vec<AreaState>,
}

#[derive(Deserialize)]
struct AreaState {
    state: String,
    areas: Vec<String>,
}

impl Source for NordPool {
    fn label(&self) -> String {
        format!("{}-{}", self.area, self.currency)
    }

    fn measure(&self) -> Measure {
        Measure::Price(self.currency.into())
    }

    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        let (dates, last) = (
            auction_date(span.start).series(1.day()),
            auction_date(last_second(&span)),
        );
        let mut samples = Vec::new();
        for date in dates.take_while(|date| *date <= last) {
            match self.auction(date, client) {
                Err(FeedError::Unpublished(_)) if !samples.is_empty() => break,
                prices => samples.extend(prices?),
            }
        }
        Ok(samples.into())
    }
}

impl NordPool {
    fn auction(&self, date: Date, client: &mut Client<'_>) -> Result<Vec<Sample>, FeedError> {
        let Self { area, currency } = self;
        let path = format!(
            "/api/DayAheadPrices?market=DayAhead&date={date}&deliveryArea={area}&currency={currency}"
        );
        let reply = client.get("https://dataportal-api.nordpoolgroup.com", &path)?;
        let text = reply.text()?;
        let day: AuctionDay = json(text)?;
        if day.multi_area_entries.is_empty() {
            return Err(FeedError::empty());
        }
        let is_open = |it: &AreaState| it.state != "Final" && it.areas.contains(area);
        if day.area_states.iter().any(is_open) {
            let cause = "its prices are not marked as final";
            return Err(FeedError::Unpublished(cause.into()));
        }
        price_samples(&price_file(text, Some(area), currency)?)
    }
}

//! aWATTar's hourly prices for Austria and Germany.

use std::ops::Range;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{json, price_file, price_samples};
use crate::client::{Client, RateLimit};
use crate::error::FeedError;
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::samples::Measure;

pub(super) const KIND: FeedKind = FeedKind {
    name: "awattar",
    keys: &["area"],
    terms: "Prices from aWATTar and EPEX SPOT, with no stated licence. Ask before you republish them.",
    key: KeyUse::Never,
    limit: RateLimit {
        requests: 100,
        per: SignedDuration::from_hours(24),
        ban: SignedDuration::from_mins(15),
    },
    most_days: 92,
    read: |options| {
        let area = options.choice("area", &["AT", "DE"], None)?;
        Ok(Arc::new(Awattar { area }))
    },
};

#[derive(Debug)]
struct Awattar {
    area: &'static str,
}

#[derive(Deserialize)]
struct PriceList {
    data: Vec<IgnoredAny>,
}

impl Source for Awattar {
    fn label(&self) -> String {
        self.area.into()
    }

    fn measure(&self) -> Measure {
        Measure::euros()
    }

    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        let origin = format!("https://api.awattar.{}", self.area.to_lowercase());
        // Without `end`, the reply has 24 hours even on a day of 25.
        let [start, end] = [span.start, span.end].map(Timestamp::as_millisecond);
        let reply = client.get(&origin, &format!("/v1/marketdata?start={start}&end={end}"))?;
        let text = reply.text()?;
        if json::<PriceList>(text)?.data.is_empty() {
            return Err(FeedError::empty());
        }
        Ok(price_samples(&price_file(text, None, "EUR")?)?.into())
    }
}

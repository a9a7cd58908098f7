//! The half-hourly unit rates of Octopus Energy's Agile tariffs, for import or export.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;

use super::json;
use crate::client::{Client, RateLimit};
use crate::error::FeedError;
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::samples::{Measure, Sample};

pub(super) const KIND: FeedKind = FeedKind {
    name: "octopus-agile",
    keys: &["product", "region", "vat"],
    terms: "Rates from Octopus Energy, with no stated licence. Ask before you republish them.",
    key: KeyUse::Never,
    limit: RateLimit::each_minute(60),
    most_days: 31,
    read: |options| {
        Ok(Arc::new(Octopus {
            product: options.code("product", "AGILE-24-10-01")?.to_uppercase(),
            region: options.choice("region", &REGIONS, None)?,
            has_vat: options.choice("vat", &["included", "excluded"], Some("included"))?
                == "included",
        }))
    },
};

const REGIONS: [&str; 14] = [
    "A", "B", "C", "D", "E", "F", "G", "H", "J", "K", "L", "M", "N", "P",
];
/// A month takes 15 pages if the feed keeps to its usual 100 rates a page.
const MOST_PAGES: usize = 40;

#[derive(Debug)]
struct Octopus {
    product: String,
    region: &'static str,
    has_vat: bool,
}

#[derive(Deserialize)]
struct RatePage {
    next: Option<String>,
    results: Vec<UnitRate>,
}

/// A rate in pence for each kWh.
#[derive(Deserialize)]
struct UnitRate {
    valid_from: Timestamp,
    valid_to: Timestamp,
    value_inc_vat: f64,
    value_exc_vat: f64,
}

impl Source for Octopus {
    fn label(&self) -> String {
        let vat = if self.has_vat { "" } else { "-no-vat" };
        format!("{}-{}{vat}", self.product, self.region)
    }

    fn measure(&self) -> Measure {
        Measure::Price("GBP".into())
    }

    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        let (product, region, Range { start, end }) = (&self.product, self.region, span);
        let mut query = format!("period_from={start}&period_to={end}&page_size=1500");
        let mut samples = Vec::new();
        for _ in 0..MOST_PAGES {
            let path = format!(
                "/v1/products/{product}/electricity-tariffs/E-1R-{product}-{region}/standard-unit-rates/?{query}"
            );
            let reply = client.get("https://api.octopus.energy", &path)?;
            let page: RatePage = json(reply.text()?)?;
            samples.extend(page.results.iter().map(|rate| self.sample(rate)));
            let Some(next) = page.next else {
                return Ok(samples.into());
            };
            // Only the link's query is used, so that no reply can send a request to another host.
            let (_, next) = next
                .split_once('?')
                .ok_or_else(|| FeedError::nonsense("its link to the next page names no page"))?;
            query = next.to_owned();
        }
        Err(FeedError::nonsense("its pages do not end"))
    }
}

impl Octopus {
    fn sample(&self, rate: &UnitRate) -> Sample {
        let pence = match self.has_vat {
            true => rate.value_inc_vat,
            false => rate.value_exc_vat,
        };
        Sample {
            from: rate.valid_from,
            to: rate.valid_to,
            value: Some(pence / 100.0),
        }
    }
}

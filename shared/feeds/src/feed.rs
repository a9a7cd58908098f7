//! A feed as a community file names it, and what each kind of feed must provide.

use std::fmt::Debug;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use wattcommons_formats::Quantity;
use wattcommons_model::{Invalid, TimeOfDay};

use crate::client::{Client, RateLimit};
use crate::error::FeedError;
use crate::options::{FeedOptions, missing};
use crate::samples::{Measure, Sample};

/// One provider, such as ENTSO-E.
#[derive(Debug)]
pub struct FeedKind {
    /// The value of `feed` in a community file.
    pub name: &'static str,
    /// The provider's own options.
    pub keys: &'static [&'static str],
    /// The terms of use, for replies that state none.
    pub(crate) terms: &'static str,
    pub(crate) key: KeyUse,
    pub(crate) limit: RateLimit,
    /// The most days that one call of [`Source::fetch`] is asked for.
    pub(crate) most_days: usize,
    pub(crate) read: fn(&FeedOptions) -> Result<Arc<dyn Source>, Invalid>,
}

/// Whether a provider takes a key, and in which query parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) enum KeyUse {
    Never,
    Optional(&'static str),
    Required(&'static str),
}

/// One series of a provider, such as one bidding zone's prices.
pub(crate) trait Source: Debug + Send + Sync {
    /// Tells this series from the provider's others, in characters that are safe in a path.
    fn label(&self) -> String;
    fn measure(&self) -> Measure;
    /// Requests every page of a span. The result may have gaps, and values outside the span.
    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError>;
}

#[derive(Default)]
pub(crate) struct Published {
    pub samples: Vec<Sample>,
    /// The terms of use, if the reply states them.
    pub terms: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Feed {
    pub(crate) kind: &'static FeedKind,
    pub(crate) source: Arc<dyn Source>,
    pub(crate) url: Option<String>,
    key_file: Option<PathBuf>,
}

/// One place at which a community file names a feed.
#[derive(Clone, Debug)]
pub struct FeedUse {
    /// The name of the series' key, such as `price`.
    pub series: &'static str,
    /// The file and the line, for messages.
    pub place: String,
    pub feed: Feed,
    /// The local time, on the day before, until which an operator waits for a day's values.
    pub wait_until: Option<TimeOfDay>,
    /// Whether the fallback is an earlier day of the feed, and not a series in the file.
    pub repeats_last_day: bool,
}

impl From<Vec<Sample>> for Published {
    fn from(samples: Vec<Sample>) -> Self {
        Self {
            samples,
            terms: None,
        }
    }
}

impl FeedUse {
    /// Groups the uses by feed, so that a feed that several series share is asked once.
    pub fn by_feed(uses: &[Self]) -> Vec<Vec<&Self>> {
        let mut uses: Vec<_> = uses.iter().collect();
        uses.sort_by_key(|it| it.feed.id());
        let groups = uses.chunk_by(|a, b| a.feed.id() == b.feed.id());
        groups.map(<[_]>::to_vec).collect()
    }
}

impl Feed {
    pub fn new(kind: &'static FeedKind, options: FeedOptions) -> Result<Self, Invalid> {
        let source = (kind.read)(&options)?;
        let measure = source.measure();
        let fits = match options.quantity {
            Quantity::Price | Quantity::Temperature => options.quantity == measure.quantity(),
            _ => measure == Measure::Irradiance,
        };
        Invalid::unless(fits, "feed", || {
            let (unit, series) = (measure.unit(), options.series);
            format!("gives values in {unit}, which `{series}` does not take: choose another feed")
        })?;
        match (kind.key, &options.key_file) {
            (KeyUse::Required(_), None) => return Err(missing("key_file", "\"feed.key\"")),
            (KeyUse::Never, Some(_)) => {
                let problem = format!("has no meaning for {:?}: remove it", kind.name);
                return Err(Invalid::new("key_file", problem));
            }
            _ => {}
        }
        if let Some(url) = &options.url {
            check_url(url, options.key_file.is_some())?;
        }
        Ok(Self {
            kind,
            source,
            url: options.url.map(|it| it.trim_end_matches('/').to_owned()),
            key_file: options.key_file,
        })
    }

    /// Names the provider and its series, as in `awattar-AT`. It is also the name of the feed's
    /// folder in the cache.
    pub fn id(&self) -> String {
        format!("{}-{}", self.kind.name, self.source.label())
    }

    /// The ISO code of the currency, if the feed gives prices.
    pub fn currency(&self) -> Option<String> {
        match self.source.measure() {
            Measure::Price(currency) => Some(currency),
            _ => None,
        }
    }

    /// Whether both feeds have the same address and key file.
    pub fn is_reached_like(&self, other: &Self) -> bool {
        (&self.url, &self.key_file) == (&other.url, &other.key_file)
    }

    /// Checks that the key can be read, if the feed has one.
    pub fn check_key(&self) -> Result<(), FeedError> {
        self.key().map(drop)
    }

    /// Returns the name of the key's query parameter, and the key. Errors leave out the path,
    /// because it may be the key itself, pasted in the wrong place.
    pub(crate) fn key(&self) -> Result<Option<(&'static str, String)>, FeedError> {
        const LONGEST_BYTES: u64 = 1_000;
        let (KeyUse::Optional(name) | KeyUse::Required(name), Some(path)) =
            (self.kind.key, &self.key_file)
        else {
            return Ok(None);
        };
        let fault = |problem: &str| {
            FeedError::Unavailable(format!("the file that `key_file` names {problem}"))
        };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LONGEST_BYTES).read_to_end(&mut bytes))
            .map_err(|cause| fault(&format!("cannot be read ({cause}), so check the path")))?;
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        let key = text.trim();
        let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        if !(8..=200).contains(&key.len()) || !key.bytes().all(is_safe) {
            return Err(fault(
                "must hold only the key: 8 to 200 letters, digits and dashes, with no quotes",
            ));
        }
        Ok(Some((name, key.to_owned())))
    }
}

fn check_url(url: &str, has_key: bool) -> Result<(), Invalid> {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"@?#\\".contains(&byte);
    let authority = rest.split('/').next().unwrap_or_default();
    let is_sound =
        ["http", "https"].contains(&scheme) && !authority.is_empty() && rest.bytes().all(is_plain);
    Invalid::unless(is_sound, "url", || {
        "must be like \"https://prices.example.org\", with no password or query".to_owned()
    })?;
    let is_local = ["127.0.0.1", "localhost", "[::1]"].iter().any(|host| {
        let port = authority.strip_prefix(host);
        port.is_some_and(|it| it.is_empty() || it.starts_with(':'))
    });
    Invalid::unless(scheme == "https" || is_local || !has_key, "url", || {
        "would send the key unencrypted: use https://".to_owned()
    })
}

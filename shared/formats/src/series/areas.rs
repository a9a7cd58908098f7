//! Chooses among the bidding zones and the auctions of a price file.

use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};

pub const OTHER_AUCTION: &str = "A price of a second auction or of intraday trading was skipped";

/// Returns the bidding zone that the mapping names, or else the file's only one.
pub fn choose<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    mapping: &Mapping,
) -> Result<&'a str> {
    let is_wanted = |name: &&str| {
        mapping
            .area
            .as_ref()
            .is_none_or(|area| area.eq_ignore_ascii_case(name))
    };
    let mut wanted = names.clone().filter(is_wanted);
    let problem = match (wanted.next(), wanted.next(), &mapping.area) {
        (Some(name), None, _) => return Ok(name),
        (None, _, Some(area)) => format!("it has no prices for {}", quoted(area)),
        (None, _, None) => {
            return Err(FileFault::new(
                "it holds no prices",
                "Export a period that has some",
            ));
        }
        _ => "it holds the prices of several bidding zones".to_owned(),
    };
    Err(FileFault::new(
        problem,
        format!("Set {} to one of {}", option("area"), listed(names)),
    ))
}

/// The refusal of a file whose prices are all of other markets.
pub fn not_day_ahead(what: &str) -> FileFault {
    FileFault::new(
        format!("it holds {what}, and no day-ahead prices"),
        "Download the day-ahead prices, once they are published",
    )
}

//! Values in a community file that are allowed, but are more often a slip than meant. They get a
//! warning and are not refused, since such a file may be right.

use toml::de::{DeTable, DeValue};
use wattcommons_formats::implausible_price;
use wattcommons_model::{Day, Window};

use crate::document::{KeyPosition, TablePosition};
use crate::error::InputError;
use crate::table::TomlTable;

/// For each ending of a key, the most that one home's device has, and the unit that a larger value is
/// probably in.
const HOME_SIZES: [(&str, f64, &str, &str); 2] =
    [("_kw", 100.0, "kW", "W"), ("_kwh", 300.0, "kWh", "Wh")];
/// This many warnings are logged, and the others are counted.
const SHOWN: usize = 5;

pub(crate) fn warn(doubts: impl IntoIterator<Item = InputError>) {
    let mut doubts = doubts.into_iter();
    doubts
        .by_ref()
        .take(SHOWN)
        .for_each(|doubt| tracing::warn!("{doubt}"));
    match doubts.count() {
        0 => {}
        more => tracing::warn!("{more} more values are as unusual"),
    }
}

/// Finds the powers and energies of a household and its devices that no home has. They are told by
/// their keys' endings, so a new kind of device needs nothing here.
pub(crate) fn of_sizes(household: &TomlTable<'_>, name: &str) -> Vec<InputError> {
    let mut doubts = Vec::new();
    let place = TablePosition {
        within: name.into(),
        ..household.place.clone()
    };
    find_sizes(household.entries(), &place, &mut doubts);
    doubts
}

/// Doubts a price for a kWh that is far above any retail price.
pub(crate) fn of_price(
    key: &KeyPosition,
    prices: &[f64],
    currency: Option<&str>,
) -> Option<InputError> {
    let most = implausible_price(currency)?;
    let price = prices.iter().find(|price| price.abs() > most)?;
    Some(key.fault(format_args!(
        "is {price} {} for a kWh, which is far above any retail price. If that is in cents, write {}",
        currency.unwrap_or_default(),
        (price * 1e7).round() / 1e9
    )))
}

/// Doubts the slots that no window holds, and that are therefore zero. Unless the windows `must_cover`
/// the day, only a slot that a window misses by a minute counts.
pub(crate) fn of_gaps(
    key: &KeyPosition,
    windows: &[Window],
    day: &Day,
    must_cover: bool,
) -> Option<InputError> {
    let clocks = (0..day.slots()).map(|slot| day.clock(slot));
    let gaps: Vec<_> = clocks
        .filter(|clock| !windows.iter().any(|it| it.holds(*clock)))
        .collect();
    let near_miss = gaps.iter().find(|clock| {
        windows
            .iter()
            .any(|it| it.from.minutes() == clock.minutes() + 1)
    });
    let first = near_miss.or(gaps.first().filter(|_| must_cover))?;
    let others = match gaps.len() - 1 {
        0 => String::new(),
        more => format!(", nor for {more} more"),
    };
    let fix = match near_miss {
        Some(clock) => {
            format!("A window ends just before its `to`, so let the next one start at \"{clock}\"")
        }
        None => "Add a window, with `value = 0` if that is meant".into(),
    };
    Some(key.fault(format_args!(
        "has no window for the slot at {first}{others}, so it is zero there. {fix}"
    )))
}

fn find_sizes(table: &DeTable<'_>, place: &TablePosition, doubts: &mut Vec<InputError>) {
    for (key, value) in table {
        let (name, value) = (key.get_ref().as_ref(), value.get_ref());
        match HOME_SIZES
            .iter()
            .find(|(ending, ..)| name.ends_with(ending) && !name.contains("_per_"))
        {
            Some((_, most, unit, smaller)) => {
                doubts.extend(largest(value).filter(|size| size > most).map(|size| {
                    place.at(Some(key.span().start)).fault(format_args!(
                        "`{name}` is {size} {unit}, which is far more than a home has. If that is in {smaller}, write {}",
                        size / 1e3
                    ))
                }));
            }
            None => {
                let items = value.as_array().into_iter().flatten();
                items
                    .filter_map(|it| it.get_ref().as_table())
                    .for_each(|it| find_sizes(it, place, doubts));
            }
        }
    }
}

/// Returns the largest number in a value, a list, or a list of windows.
fn largest(value: &DeValue<'_>) -> Option<f64> {
    match value {
        DeValue::Integer(number) => number.as_str().parse().ok(),
        DeValue::Float(number) => number.as_str().parse().ok(),
        DeValue::Array(items) => items
            .iter()
            .filter_map(|it| largest(it.get_ref()))
            .reduce(f64::max),
        DeValue::Table(table) => largest(table.get("value")?.get_ref()),
        _ => None,
    }
}

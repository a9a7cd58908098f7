//! Values in a community file that are allowed, but are more often a slip than meant. They get a
//! warning and are not refused, since such a file may be right.

use jiff::ToSpan;
use toml::de::{DeTable, DeValue};
use wattcommons_formats::doubt_of_price;
use wattcommons_model::{Dates, Day, DayKind, Holiday, Holidays, OpeningDates, Window};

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
    let doubt = prices.iter().find_map(|it| doubt_of_price(*it, currency));
    doubt.map(|it| key.fault(it))
}

/// Doubts the slots that no window holds, and that are therefore zero. Unless the windows `must_cover`
/// the day, only a slot that a window misses by a minute counts. Windows with dates are tried on each
/// date of the coming year.
pub(crate) fn of_gaps(
    key: &KeyPosition,
    windows: &[(Window, Dates)],
    day: &Day,
    must_cover: bool,
) -> Option<InputError> {
    let list = windows.iter().map(|(_, dates)| dates);
    let is_dated = !list.clone().all(Dates::is_every);
    // A holiday on every eighth day meets each weekday and each month.
    let eighth = |month| {
        [1, 9, 17, 25].map(|day| Holiday {
            year: None,
            month,
            day,
        })
    };
    let holidays = Holidays((1..=12).flat_map(eighth).collect());
    let calendars = [Holidays::default()].into_iter();
    let mut calendars = calendars.chain(list.clone().any(Dates::names_holiday).then_some(holidays));
    calendars.find_map(|holidays| {
        let mut dates = day
            .date()
            .series(1.day())
            .take(if is_dated { 366 } else { 1 });
        dates.find_map(|date| {
            let openings = holidays.openings(date, list.clone());
            let on = match (openings.today.kind, openings.yesterday.kind) {
                _ if !is_dated => "",
                (DayKind::Holiday, _) => " on a holiday in %B",
                (_, DayKind::Holiday) => " on a %A after a holiday in %B",
                _ => " on a %A in %B",
            };
            let on = date.strftime(on).to_string();
            of_gaps_on(key, windows, (day, openings, &on), must_cover)
        })
    })
}

/// Doubts the gaps on one date, which `on` describes. `day` gives the slots' times.
fn of_gaps_on(
    key: &KeyPosition,
    windows: &[(Window, Dates)],
    (day, openings, on): (&Day, OpeningDates, &str),
    must_cover: bool,
) -> Option<InputError> {
    let clocks = (0..day.slots()).map(|slot| day.clock(slot));
    let gaps: Vec<_> = clocks
        .filter(|clock| {
            !windows
                .iter()
                .any(|(it, dates)| openings.holds(*it, dates, *clock))
        })
        .collect();
    let opening_today = || {
        windows
            .iter()
            .filter(|(_, dates)| dates.holds(openings.today))
            .map(|(it, _)| it)
    };
    let near_miss = gaps
        .iter()
        .find(|clock| opening_today().any(|it| it.from.minutes() == clock.minutes() + 1));
    let first = near_miss.or(gaps.first().filter(|_| must_cover))?;
    let others = match gaps.len() - 1 {
        0 => String::new(),
        more => format!(", nor for {more} more"),
    };
    let fix = match near_miss {
        Some(clock) => {
            format!("A window ends just before its `to`, so let the next one start at \"{clock}\"")
        }
        None if opening_today().any(|it| it.holds(*first)) => {
            "A window that wraps past midnight belongs to the day on which it opens, so split it at \"24:00\"".into()
        }
        None => "Add a window, with `value = 0` if that is meant".into(),
    };
    Some(key.fault(format_args!(
        "has no window for the slot at {first}{on}{others}, so it is zero there. {fix}"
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

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use wattcommons_formats::Quantity;
    use wattcommons_model::Day;

    use crate::document::Document;
    use crate::series::WrittenSeries;

    fn gaps(windows: &str) -> Vec<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), format!("price = [{windows}]")).unwrap();
        let series = Document::read(file.path())
            .unwrap()
            .parse(|top| WrittenSeries::read(top.get("price").unwrap(), Quantity::Other));
        let thursday = Day::new(date(2026, 1, 15), "UTC", 60).unwrap();
        let doubts = series.unwrap().price_doubts(&thursday, None, true);
        doubts.iter().map(ToString::to_string).collect()
    }

    #[test]
    fn a_gap_on_any_day_of_the_year_is_found() {
        let (week, end) = (
            "days = ['mon', 'tue', 'wed', 'thu', 'fri'], value = 1",
            "days = ['sat', 'sun'], value = 1",
        );
        assert_eq!(gaps(&format!("{{ {week} }}, {{ {end} }}")), [""; 0]);
        for (windows, words) in [
            (
                format!("{{ {week} }}"),
                "00:00 on a Saturday in January, nor for 23 more",
            ),
            (
                format!("{{ {week} }}, {{ {end}, months = [1, 2] }}"),
                "a Sunday in March",
            ),
            (
                format!("{{ {week}, from = '06:00', to = '06:00' }}, {{ {end} }}"),
                "Monday in January, nor for 5 more, so it is zero there. A window that wraps",
            ),
            (
                format!(
                    "{{ {week} }}, {{ {end} }}, {{ days = ['holiday'], from = '00:00', to = '12:00', value = 1 }}"
                ),
                "12:00 on a holiday in January",
            ),
        ] {
            let found = gaps(&windows);
            assert!(found.len() == 1 && found[0].contains(words), "{found:?}");
        }
    }
}

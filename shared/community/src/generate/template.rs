//! The text of a generated `community.toml`.

use std::fmt::Write as _;

use wattcommons_model::Day;

use super::cooling::OUTDOOR_C;
use super::shapes::rounded;
use super::{Devices, GenerateOptions, SLOT_MINUTES};

/// The tariff's slope is this value divided by the number of homes, so that prices do not grow with
/// the community.
const SLOPE_FOR_ONE_HOME: f64 = 0.65;

pub(super) fn community(
    options: &GenerateOptions,
    days: &[Day],
    homes: usize,
    left_out: &[String],
) -> String {
    let (first, last) = (days[0].date(), days[days.len() - 1].date());
    let mut text = match (options.loads.is_empty(), options.devices) {
        (true, _) => format!(
            "# {homes} made-up homes, {first} to {last} (seed {}).\n",
            options.seed
        ),
        (false, Devices::None) => {
            format!("# {homes} metered homes, {first} to {last}. The tariff is made up.\n")
        }
        (false, _) => format!(
            "# {homes} metered homes, {first} to {last}. The devices and the tariff are made up (seed {}).\n",
            options.seed
        ),
    };
    for meters in left_out.chunks(6) {
        let _ = writeln!(
            text,
            "# Left out, for lack of a sound value in some slot: {}",
            meters.join(", ")
        );
    }
    let zone = format!("time_zone = \"{}\"", days[0].time_zone());
    let zone_note = match (&options.time_zone, &options.loads[..]) {
        (None, [_, ..]) => "assumed from the meter file: check it",
        _ => "a day runs between local midnights",
    };
    let (weather, price) = match options.devices {
        Devices::Cooling => (
            noted(
                &format!("outdoor_c = {OUTDOOR_C}"),
                "a number, or a file of timestamp,temp_c",
            ),
            "price = 0.05",
        ),
        Devices::None => (String::new(), "price = 0.05"),
        Devices::Mixed => (
            noted("generation = \"generation.csv\"", "each home's PV forecast")
                + &noted("outdoor_c = \"outdoor.csv\"", "a number, or a file"),
            "price = \"prices.csv\"",
        ),
    };
    let tariff = match options.retail {
        true => retail(options.devices),
        false => quadratic(price, homes),
    };
    [
        &text,
        "# Paths are relative to this file.\n\nname = \"My community\"\n",
        &noted(&zone, zone_note),
        &format!("currency = \"EUR\"\nslot_minutes = {SLOT_MINUTES}\n"),
        &noted("loads = \"loads.csv\"", "each home's inflexible load"),
        &noted("households = \"households.toml\"", "each home's devices"),
        &weather,
        &tariff,
    ]
    .concat()
}

fn retail(devices: Devices) -> String {
    let (price, export_price) = match devices {
        Devices::Mixed => (
            r#"price = { sum = ["prices.csv", 0.15], times = 1.2 }"#,
            r#"export_price = { sum = ["prices.csv", -0.02] }"#,
        ),
        _ => ("price = 0.30", "export_price = 0.08"),
    };
    let formula = match devices {
        Devices::Mixed => "# Here that is the spot price plus fees, times VAT.\n",
        _ => "",
    };
    [
        "\n# Each home keeps its own supplier, pays `price` for a kWh and is paid `export_price`.\n",
        formula,
        &format!("[tariff]\nkind = \"retail\"\n{price}\n{export_price}\n"),
        "\n[market]\nbilling = \"sharing\"\n\n[sharing]\n",
        &noted("key = \"pro-rata\"", "or the key that your grid operator applies"),
        &noted("price = \"mid\"", "what a buyer pays a seller; or \"market\", or a number"),
        &noted("fee = 0.05", "the grid's fee and levies on a shared kWh"),
        &noted("flatten_percent = 1", "the most cost to give up for a lower peak"),
    ]
    .concat()
}

fn quadratic(price: &str, homes: usize) -> String {
    let slope = rounded(SLOPE_FOR_ONE_HOME / homes as f64, 1e7);
    [
        "\n# A slot in which the community uses L kWh costs price * L + slope * L * L.\n",
        "[tariff]\n",
        &noted(
            "kind = \"quadratic\"",
            "or \"peak\", with peak_per_kw for slope",
        ),
        &noted(price, "a number, a list of { from, to, value }, or a file"),
        &format!("slope = {slope}\n\n[market]\n"),
        &noted(
            "mechanism = \"best-response\"",
            "`wattcommons study compare` tries the others",
        ),
        &noted(
            "billing = \"pts\"",
            "by time slot; or \"ptc\" or \"ptc-fixed\"",
        ),
    ]
    .concat()
}

fn noted(line: &str, note: &str) -> String {
    format!("{line:<31} # {note}\n")
}

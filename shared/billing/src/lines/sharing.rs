//! The lines of a day of sharing. Only `RECEIVED` and `SUPPLIED` pass through the community's hands.
//! The others are what the member's supplier and the grid operator will bill, as far as the community
//! file describes their prices.

use wattcommons_language::{phrase, tr};
use wattcommons_model::sharing::SharedBill;
use wattcommons_model::{Money, Overflow, Wh};

use super::{Charges, LineRule};
use crate::day_facts::DayFacts;

pub(super) const SUPPLIER: LineRule = LineRule {
    name: "supplier",
    title: phrase("Supplier"),
    is_due: false,
    charges: |day, _| each(day, |it| (it.metered.import - it.shared.import, it.bought)),
    meaning: |_| {
        Some(tr!(
            "What your supplier bills you for the energy that no neighbour covered."
        ))
    },
};

pub(super) const FEED_IN: LineRule = LineRule {
    name: "feed_in",
    title: phrase("Feed-in"),
    is_due: false,
    charges: |day, _| each(day, |it| (it.metered.export - it.shared.export, -it.sold)),
    meaning: |_| {
        Some(tr!(
            "What your supplier pays you for the energy that no neighbour took."
        ))
    },
};

pub(super) const RECEIVED: LineRule = LineRule {
    name: "shared_in",
    title: phrase("Received"),
    is_due: true,
    charges: |day, _| each(day, |it| (it.shared.import, it.paid)),
    meaning: |_| {
        Some(tr!(
            "Energy from your neighbours, at the sharing price of each time slot."
        ))
    },
};

pub(super) const SUPPLIED: LineRule = LineRule {
    name: "shared_out",
    title: phrase("Supplied"),
    is_due: true,
    charges: |day, _| each(day, |it| (it.shared.export, -it.earned)),
    meaning: |_| {
        Some(tr!(
            "Energy to your neighbours, at the sharing price of each time slot."
        ))
    },
};

pub(super) const GRID_FEE: LineRule = LineRule {
    name: "grid_fee",
    title: phrase("Grid fee"),
    is_due: false,
    charges: |day, _| each(day, |it| (it.shared.import, it.fee)),
    meaning: |_| {
        Some(tr!(
            "The grid's fee and levies on the energy that you received."
        ))
    },
};

/// A line of a period, which no day's bill has.
pub(super) const HOME_PEAK: LineRule = LineRule {
    name: "home_peak",
    title: phrase("Own peak"),
    is_due: false,
    charges: |_, _| Ok(Vec::new()),
    meaning: |_| {
        Some(tr!(
            "Your contract's charge on your highest power in each month."
        ))
    },
};

/// A line of a period, which no day's bill has.
pub(super) const COMMUNITY_PEAK: LineRule = LineRule {
    name: "community_peak",
    title: phrase("Peak"),
    is_due: true,
    charges: |_, _| Ok(Vec::new()),
    meaning: |_| {
        Some(tr!(
            "Your share, by energy taken, of the charge on the community's highest power in each month."
        ))
    },
};

fn each(day: &DayFacts<'_>, line: fn(&SharedBill) -> (Wh, Money)) -> Result<Charges, Overflow> {
    let bills = day.shared.iter().flat_map(|shared| &shared.bills);
    Ok(bills.map(|bill| Some(line(bill))).collect())
}

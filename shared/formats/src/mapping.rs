//! The options for a file that is not recognised, or that could be read in two ways.

use serde::{Deserialize, Serialize};

use crate::error::{FileFault, Result, option};

/// Each option overrides what would be worked out from the file. A column is given by its
/// heading, or by its number from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(about = None, long_about = None))]
pub struct Mapping {
    /// The column of timestamps, or of clock times when the date stands apart
    #[cfg_attr(feature = "clap", arg(long, value_name = "COLUMN", help_heading = HEADING))]
    pub time_column: Option<String>,
    /// The column of dates, when they stand apart from the times
    #[cfg_attr(feature = "clap", arg(long, value_name = "COLUMN", help_heading = HEADING))]
    pub date_column: Option<String>,
    /// The column of values: energy imported, or net energy. Join several with +
    #[cfg_attr(feature = "clap", arg(long, value_name = "COLUMN", help_heading = HEADING))]
    pub value_column: Option<String>,
    /// The column of energy exported, which is subtracted. Join several with +
    #[cfg_attr(feature = "clap", arg(long, value_name = "COLUMN", help_heading = HEADING))]
    pub export_column: Option<String>,
    /// The column that names each row's household or meter
    #[cfg_attr(feature = "clap", arg(long, value_name = "COLUMN", help_heading = HEADING))]
    pub household_column: Option<String>,
    /// Every column of numbers is a household, whatever its heading
    #[cfg_attr(feature = "clap", arg(long, help_heading = HEADING))]
    pub wide: bool,
    /// The id to give to the file's only meter
    #[cfg_attr(feature = "clap", arg(long, value_name = "ID", help_heading = HEADING))]
    pub meter_id: Option<String>,
    /// The unit of the values: Wh, kWh or MWh, or mean power in W, kW or MW
    #[cfg_attr(feature = "clap", arg(long, help_heading = HEADING))]
    pub unit: Option<String>,
    /// Which end of its interval a timestamp marks
    #[cfg_attr(feature = "clap", arg(long, help_heading = HEADING))]
    pub stamps: Option<Stamps>,
    /// The length of every interval, where the timestamps do not show it
    #[cfg_attr(feature = "clap", arg(long, value_name = "MINUTES", help_heading = HEADING))]
    pub interval_minutes: Option<u32>,
    /// The values are readings of a register that counts up
    #[cfg_attr(feature = "clap", arg(long, help_heading = HEADING))]
    pub cumulative: bool,
    /// The values are the grid operator's allocation: import is received, and export is supplied
    #[cfg_attr(feature = "clap", arg(long, help_heading = HEADING))]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub allocation: bool,
    /// The quality flags that mean a measurement, if they are not known. Join several with +
    #[cfg_attr(feature = "clap", arg(long, value_name = "FLAG", help_heading = HEADING))]
    pub measured_flags: Option<String>,
    /// The bidding zone, in a file with the prices of several
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help_heading = HEADING))]
    pub area: Option<String>,
    /// How to read a date such as 01/02/03
    #[cfg_attr(feature = "clap", arg(long, value_name = "ORDER", help_heading = HEADING))]
    pub date_order: Option<DateOrder>,
    /// How to read a number such as 1,234
    #[cfg_attr(feature = "clap", arg(long, value_name = "MARK", help_heading = HEADING))]
    pub decimal: Option<DecimalMark>,
    /// The zone of timestamps without an offset, if not the local one: UTC, +01:00, Europe/Paris
    #[cfg_attr(feature = "clap", arg(long, value_name = "ZONE", help_heading = HEADING))]
    pub file_zone: Option<String>,
    /// The text encoding, such as windows-1252
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help_heading = HEADING))]
    pub encoding: Option<String>,
    /// The sheet of a workbook
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help_heading = HEADING))]
    pub sheet: Option<String>,
    /// The caller sets this, and no option does.
    #[serde(skip)]
    #[cfg_attr(feature = "clap", arg(skip))]
    pub purpose: Purpose,
}

/// What a meter file is read for, which decides what becomes of a column of generation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    /// What passed the grid's meter. Generation is subtracted from consumption.
    #[default]
    Metering,
    /// A home's load. Generation is left out, because it is given apart.
    Load,
    /// What the panels produce, as positive values.
    Generation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Stamps {
    Start,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum DecimalMark {
    Point,
    Comma,
}

impl Mapping {
    pub(crate) fn interval_seconds(&self) -> Result<Option<i64>> {
        match self.interval_minutes {
            Some(minutes @ (0 | 1_441..)) => Err(FileFault::new(
                format!("an interval cannot last {minutes} minutes"),
                format!("Set {} to between 1 and 1440", option("interval_minutes")),
            )),
            minutes => Ok(minutes.map(|minutes| i64::from(minutes) * 60)),
        }
    }
}

/// Splits an option that joins several names with `+`.
pub(crate) fn joined(names: &str) -> impl Iterator<Item = &str> {
    names.split('+').map(str::trim)
}

#[cfg(feature = "clap")]
const HEADING: &str = "Reading an unrecognised file";

//! A meter's reading for one slot.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::Wh;

/// A home's net energy in one slot, or with [`Gross`] what one meter counted in each direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reading<E = Wh> {
    pub energy: E,
    pub quality: Quality,
}

/// The energy that a meter counted in each direction. Neither value is negative, and both can be
/// above zero in the same slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gross {
    pub import: Wh,
    pub export: Wh,
}

/// What a series of a meter's readings stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MeterChannel {
    /// The meter's import and its export.
    #[default]
    Both,
    /// The import alone. It leaves the meter's export as it is.
    Import,
    /// The export alone. It leaves the meter's import as it is.
    Export,
    /// The grid operator's allocation: what the meter received from its community as import, and what
    /// it supplied as export.
    Allocation,
}

/// How far a reading can be trusted, with the variants ordered from worst to best. A reading that
/// the manager has accepted is not held for review, but an accepted estimate is still an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Quality {
    /// The meter company's estimate.
    Estimated,
    AcceptedEstimate,
    Actual,
    /// A measurement that the manager has accepted.
    Accepted,
}

impl Reading<Gross> {
    pub fn net(self) -> Reading {
        Reading {
            energy: self.energy.net(),
            quality: self.quality,
        }
    }
}

impl Gross {
    /// Builds both directions from the net energy and the export. `export` is raised where needed,
    /// so that neither direction is negative.
    pub fn of(net: Wh, export: Wh) -> Self {
        let export = export.0.max(net.0.saturating_neg()).max(0);
        Self {
            import: Wh(net.0.saturating_add(export)),
            export: Wh(export),
        }
    }

    pub fn net(self) -> Wh {
        self.import - self.export
    }
}

impl AddAssign for Gross {
    fn add_assign(&mut self, other: Self) {
        self.import += other.import;
        self.export += other.export;
    }
}

impl MeterChannel {
    pub fn is_both(&self) -> bool {
        *self == Self::Both
    }
}

impl Quality {
    pub fn new(is_estimate: bool, is_accepted: bool) -> Self {
        match (is_estimate, is_accepted) {
            (true, false) => Self::Estimated,
            (true, true) => Self::AcceptedEstimate,
            (false, false) => Self::Actual,
            (false, true) => Self::Accepted,
        }
    }

    pub fn is_estimate(self) -> bool {
        self < Self::Actual
    }

    pub fn is_accepted(self) -> bool {
        matches!(self, Self::AcceptedEstimate | Self::Accepted)
    }
}
